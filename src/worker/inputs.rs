//! Fetches a job's inputs.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Weak};

use super::failure::Failure;
use crate::blocking::{spawn_blocking, spawn_cancellable};
use crate::factorize::Loss;
use crate::factorize::Preparation;
use crate::factorize::{Missing, Role, Zeros};
use crate::jobs::{self, Data, Factors, Plan, Sources};
use crate::kernels::Side;
use crate::matrix::{Dense, Labelled, Labels, Matrix};
use crate::store::{JobRecord, Store, StoreError};
use crate::sync::lock;

/// The most entries in the cache. Without this limit it could fill up with small matrices, which
/// gain little from it.
const MOST_CACHED: usize = 16;

/// Identifies a job's [`Data`], by all that they depend on: the id of V; the ids of its weights, a
/// fixed factor and given statistics; the preparation; `missing`; `zeros`; the loss; and `stream`.
pub type Key =
    (String, Vec<(Role, String)>, Option<(Preparation, Side)>, Missing, Zeros, Loss, bool);

pub fn key_of(plan: &Plan) -> Key {
    let ids = &plan.inputs;
    let others =
        ids.reliability().into_iter().chain(ids.factors().filter(|(role, _)| role.is_fixed()));
    let others = others.chain(ids.statistics_id.as_deref().map(|id| (Role::Statistics, id)));
    let prepared = Some((plan.preparation, plan.study.usages()))
        .filter(|(preparation, _)| !preparation.is_none());
    let others = others.map(|(role, id)| (role, id.to_owned())).collect();
    (
        ids.matrix_id.clone(),
        others,
        prepared,
        plan.missing,
        plan.zeros,
        plan.fit.loss().name(),
        plan.stream,
    )
}

pub fn stored_plan(job: &JobRecord) -> Result<Plan, Failure> {
    let stored = serde_json::from_str(&job.params).map_err(StoreError::from)?;
    Plan::of_stored(&stored).map_err(Failure::Refused)
}

/// The description of each of the job's inputs.
pub async fn input_infos(store: &Store, job_id: &str) -> Result<jobs::Inputs, StoreError> {
    let inputs = store.inputs(job_id).await?.into_iter();
    Ok(inputs.filter_map(|(role, info)| Some((role.parse().ok()?, info))).collect())
}

type Entries = VecDeque<(Key, Arc<Data>)>;
type InUse = Vec<(Key, Weak<Data>)>;

/// The data that were last used, so that the runs of a job fetch them once. Stored matrices never
/// change, so nothing here can be stale.
#[derive(Clone)]
pub struct Cache {
    most_bytes: u64,
    newest_first: Arc<Mutex<Entries>>,
    /// The data that some run still holds. Another run can share them, however large they are.
    in_use: Arc<Mutex<InUse>>,
}

impl Cache {
    pub fn new(most_bytes: u64) -> Self {
        Self { most_bytes, newest_first: Arc::default(), in_use: Arc::default() }
    }

    fn get(&self, key: &Key) -> Option<Arc<Data>> {
        let in_use = lock(&self.in_use);
        in_use.iter().find(|(found, _)| found == key).and_then(|(_, data)| data.upgrade())
    }

    fn put(&self, key: Key, data: Arc<Data>) {
        let mut in_use = lock(&self.in_use);
        in_use.retain(|(found, data)| *found != key && data.strong_count() > 0);
        in_use.push((key.clone(), Arc::downgrade(&data)));
        // A streamed V is not cached, since its open file would keep occupying the disk after the
        // matrix has been deleted.
        if matches!(data.observations.v, Matrix::Streamed(_)) {
            return;
        }
        let mut entries = lock(&self.newest_first);
        entries.retain(|(found, _)| *found != key);
        entries.push_front((key, data));
        entries.truncate(MOST_CACHED);
        let mut left = self.most_bytes;
        entries.retain(|(_, entry)| {
            left.checked_sub(bytes(entry)).inspect(|&rest| left = rest).is_some()
        });
    }

    /// Returns the job's data, from the cache or else from the store. `fixed` has the side and the
    /// labels of the fixed factor.
    async fn data(
        &self,
        store: &Store,
        job_id: &str,
        plan: &Plan,
        fixed: Option<(Side, Labels)>,
    ) -> Result<Arc<Data>, Failure> {
        let key = key_of(plan);
        let data = match self.get(&key) {
            Some(data) => data,
            None => {
                let (sources, plan) =
                    (Sources::load(store, job_id, plan, fixed).await?, plan.clone());
                Arc::new(spawn_cancellable(move || sources.data(&plan)).await?)
            }
        };
        self.put(key, Arc::clone(&data));
        Ok(data)
    }
}

fn bytes(Data { observations, axes }: &Data) -> u64 {
    observations.bytes() + axes.labels.bytes()
}

/// A job's factors and masks as they are stored.
pub struct GivenFactors {
    all: Vec<(Role, Labelled)>,
    /// The side and the labels of the fixed factor.
    pub fixed: Option<(Side, Labels)>,
}

impl GivenFactors {
    pub async fn load(store: &Store, plan: &Plan) -> Result<Self, Failure> {
        let mut all = Vec::new();
        for (role, id) in Vec::from_iter(plan.inputs.factors()) {
            all.push((role, store.load(id).await?));
        }
        let fixed = plan.inputs.fixed().map(|(side, _)| (side, all[0].1.labels.clone()));
        Ok(Self { all, fixed })
    }

    /// Aligns the factors with `v`, and returns them together with it.
    pub async fn into_inputs(self, v: Arc<Data>, plan: &Plan) -> Result<Inputs, Failure> {
        let plan = plan.clone();
        let align = move || Inputs { factors: Factors::new(self.all, &v.axes, &plan), v };
        Ok(spawn_blocking(align).await?)
    }
}

pub struct Inputs {
    pub v: Arc<Data>,
    pub factors: Factors,
}

impl Inputs {
    pub async fn load(
        store: &Store,
        cache: &Cache,
        job_id: &str,
        plan: &Plan,
    ) -> Result<Self, Failure> {
        let factors = GivenFactors::load(store, plan).await?;
        let v = cache.data(store, job_id, plan, factors.fixed.clone()).await?;
        factors.into_inputs(v, plan).await
    }

    pub fn labelled(&self, w: Dense, h: Dense) -> [Labelled; 2] {
        self.factors.labelled(&self.v.axes.labels, w, h)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::factorize::Observations;
    use crate::jobs::Axes;

    #[test]
    fn the_cache_keeps_the_last_used_within_its_bytes() {
        let cache = Cache::new(8000);
        let key = |id: &str| {
            (id.to_owned(), Vec::new(), None, Missing::Ignore, Zeros::Count, Loss::Frobenius, false)
        };
        for (id, cells) in [("a", 100), ("b", 100), ("a", 100), ("too large", 300), ("c", 100)] {
            let v = Matrix::Dense(Dense::from_fn(1, cells, |_, _| 0.1));
            let observations = Observations::new(v, None, Loss::Frobenius);
            cache.put(
                key(id),
                Arc::new(Data { observations, axes: Axes::whole(&Labels::default()) }),
            );
        }
        assert_eq!(
            ["a", "b", "c", "too large"].map(|id| cache.get(&key(id)).is_some()),
            [true, false, true, false]
        );
        let (none, held) = (Cache::new(0), cache.get(&key("a")).unwrap());
        none.put(key("a"), held);
        assert!(none.get(&key("a")).is_some(), "another holder keeps it at hand");
        drop(cache);
        assert!(none.get(&key("a")).is_none());
    }
}
