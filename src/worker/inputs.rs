//! From a job's stored matrices to what a fit takes, and from its factors to labelled ones.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use super::failure::Failure;
use crate::blocking::spawn_blocking;
use crate::factorize::{Given, Loss, Observations};
use crate::jobs::{Missing, Params, Role, Zeros, aligned, reliability};
use crate::kernels::Side;
use crate::matrix::{Dense, Labelled, Labels, Matrix};
use crate::store::Store;

/// Small matrices would never fill the cache's bytes, and gain nothing from it.
const MOST_CACHED: usize = 16;

/// V with its weights.
pub struct Prepared {
    pub observations: Observations,
    pub labels: Labels,
}

/// V's id, that of its weights, and what else shapes [`Observations`].
type Key = (String, Option<(Role, String)>, Missing, Zeros, Loss);

type Entries = VecDeque<(Key, Arc<Prepared>)>;

/// The data that were last used, so that the runs of a job fetch them once. Stored matrices never
/// change, so nothing here can be stale.
#[derive(Clone)]
pub struct Cache {
    most_bytes: u64,
    newest_first: Arc<Mutex<Entries>>,
}

impl Cache {
    pub fn new(most_bytes: u64) -> Self {
        Self { most_bytes, newest_first: Arc::default() }
    }

    fn get(&self, key: &Key) -> Option<Arc<Prepared>> {
        let entries = self.newest_first.lock().unwrap_or_else(PoisonError::into_inner);
        entries.iter().find(|(found, _)| found == key).map(|(_, prepared)| Arc::clone(prepared))
    }

    fn put(&self, key: Key, prepared: Arc<Prepared>) {
        let mut entries = self.newest_first.lock().unwrap_or_else(PoisonError::into_inner);
        entries.retain(|(found, _)| *found != key);
        entries.push_front((key, prepared));
        entries.truncate(MOST_CACHED);
        let mut left = self.most_bytes;
        entries.retain(|(_, entry)| {
            left.checked_sub(entry.bytes()).inspect(|&rest| left = rest).is_some()
        });
    }

    async fn prepared(&self, store: &Store, params: &Params) -> Result<Arc<Prepared>, Failure> {
        let ids = &params.inputs;
        let key = (
            ids.matrix_id.clone(),
            ids.reliability().map(|(role, id)| (role, id.to_owned())),
            params.missing,
            params.zeros,
            params.settings.loss,
        );
        let prepared = match self.get(&key) {
            Some(prepared) => prepared,
            None => {
                let v = store.load(&ids.matrix_id).await?;
                let weights = match ids.reliability() {
                    Some((role, id)) => Some((role, store.load(id).await?)),
                    None => None,
                };
                let params = params.clone();
                Arc::new(spawn_blocking(move || Prepared::new(v, weights, &params)).await?)
            }
        };
        self.put(key, Arc::clone(&prepared));
        Ok(prepared)
    }
}

impl Prepared {
    fn new(
        Labelled { matrix, labels }: Labelled,
        weights: Option<(Role, Labelled)>,
        params: &Params,
    ) -> Self {
        let reliability = weights.map(|(role, weights)| reliability(role, weights, &labels));
        Self { observations: params.observations(matrix, reliability), labels }
    }

    fn bytes(&self) -> u64 {
        let labels = self.labels.rows.iter().chain(&self.labels.cols).flatten();
        self.observations.bytes()
            + labels.map(|label| (size_of::<String>() + label.len()) as u64).sum::<u64>()
    }
}

pub struct Inputs {
    pub v: Arc<Prepared>,
    pub given: Given,
    /// A fixed factor keeps its labels, and its names for the components go to both factors.
    of_fixed: [Labels; 2],
}

impl Inputs {
    pub async fn load(store: &Store, cache: &Cache, params: &Params) -> Result<Self, Failure> {
        let (v, fixed) = (cache.prepared(store, params).await?, params.inputs.fixed());
        let (mut factors, mut of_fixed) = ([None, None], <[Labels; 2]>::default());
        for (side, role) in [(Side::W, Role::W0), (Side::H, Role::H0)] {
            let Some(id) = params.inputs.factor(side) else { continue };
            let (factor, v) = (store.load(id).await?, Arc::clone(&v));
            let (labels, factor) = spawn_blocking(move || {
                let Labelled { matrix, labels } = aligned(role, factor, &v.labels);
                (labels, matrix.into_dense())
            })
            .await?;
            factors[side as usize] = Some(factor);
            if fixed == Some(side) {
                of_fixed[side as usize] = labels;
            }
        }
        let [w, h] = factors;
        Ok(Self { v, given: Given { w, h, fixed }, of_fixed })
    }

    pub fn labelled(&self, w: Dense, h: Dense) -> [Labelled; 2] {
        let ([of_w, of_h], v) = (self.of_fixed.clone(), self.v.labels.clone());
        let components = of_w.cols.or(of_h.rows);
        let labelled = |factor, rows, cols| Labelled {
            matrix: Matrix::Dense(factor),
            labels: Labels { rows, cols },
        };
        [
            labelled(w, v.rows.or(of_w.rows), components.clone()),
            labelled(h, components, v.cols.or(of_h.cols)),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_keeps_the_last_used_within_its_bytes() {
        let cache = Cache::new(2000);
        let key = |id: &str| (id.to_owned(), None, Missing::Ignore, Zeros::Count, Loss::Frobenius);
        for (id, cells) in [("a", 100), ("b", 100), ("a", 100), ("too large", 300), ("c", 100)] {
            let v = Matrix::Dense(Dense::from_fn(1, cells, |_, _| 0.1));
            let observations = Observations::new(v, None, Loss::Frobenius);
            cache.put(key(id), Arc::new(Prepared { observations, labels: Labels::default() }));
        }
        assert_eq!(
            ["a", "b", "c", "too large"].map(|id| cache.get(&key(id)).is_some()),
            [true, false, true, false]
        );
    }
}
