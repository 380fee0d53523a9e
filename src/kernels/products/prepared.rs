//! What is worked out once for a matrix, and serves every fit of it.

use std::any::Any;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use super::magnitudes::Magnitudes;
use crate::matrix::Matrix;

/// A larger rearrangement is shared only while it is in use. It takes little of a fit's time.
const MOST_KEPT: u64 = 64 << 20;

/// It starts empty, and so does a clone, whose matrix may then be changed.
#[derive(Default)]
pub struct Prepared {
    pub(super) magnitudes: OnceLock<Magnitudes>,
    pub(super) empty_lines: OnceLock<(Vec<usize>, Vec<usize>)>,
    rearranged: Mutex<Vec<Rearranged>>,
    keeps_any: bool,
}

struct Rearranged {
    key: usize,
    shared: Weak<dyn Any + Send + Sync>,
    /// Only the last one made is kept beyond its use.
    kept: Option<Arc<dyn Any + Send + Sync>>,
}

impl Clone for Prepared {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Prepared {
    /// One that keeps a rearrangement of any size, for a matrix that is there only to be multiplied.
    pub(super) fn keeping_any() -> Self {
        Self { keeps_any: true, ..Self::default() }
    }

    /// What it may come to hold between fits.
    pub fn most_bytes(matrix: &Matrix) -> u64 {
        (3 * matrix.bytes()).min(MOST_KEPT)
    }

    /// The rearrangement of this type and `key`, if it is still there, and else the one that `make`
    /// gives with its bytes.
    pub(super) fn rearranged<X: Any + Send + Sync>(
        &self,
        matrix: &Matrix,
        key: usize,
        make: impl FnOnce() -> (X, usize),
    ) -> Arc<X> {
        // Held throughout, so that runs which begin together wait for one another's work.
        let mut all = self.rearranged.lock().unwrap_or_else(PoisonError::into_inner);
        let mut alike = all.iter().filter(|each| each.key == key);
        alike.find_map(|each| each.shared.upgrade()?.downcast().ok()).unwrap_or_else(|| {
            all.iter_mut().for_each(|each| each.kept = None);
            all.retain(|each| each.shared.strong_count() > 0);
            let (made, bytes) = make();
            let made = Arc::new(made);
            let any: Arc<dyn Any + Send + Sync> = made.clone();
            let (shared, is_kept) =
                (Arc::downgrade(&any), self.keeps_any || bytes as u64 <= Self::most_bytes(matrix));
            all.push(Rearranged { key, shared, kept: is_kept.then_some(any) });
            made
        })
    }
}
