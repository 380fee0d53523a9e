//! What is worked out once for a matrix, and serves every fit of it.

use std::any::Any;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use super::magnitudes::Magnitudes;
use crate::matrix::Matrix;
use crate::sync::lock;

/// A rearranged copy that is larger than this is dropped once no fit uses it. Making it again takes
/// little time compared with a fit of that size.
const MOST_KEPT: u64 = 64 << 20;

/// A cache of facts about one matrix and of rearranged copies of it. A clone starts empty, because
/// its owner may go on to change the matrix.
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
    /// Keeps the copy alive while no fit uses it. Only the most recently made copy is kept so.
    kept: Option<Arc<dyn Any + Send + Sync>>,
}

impl Clone for Prepared {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Prepared {
    /// Makes a cache without a limit on the size of the copy that it keeps. That suits an MPI
    /// share, which exists only to be multiplied.
    pub(super) fn keeping_any() -> Self {
        Self { keeps_any: true, ..Self::default() }
    }

    /// The most memory that the cache for this matrix can hold between fits.
    pub fn most_bytes(matrix: &Matrix) -> u64 {
        (3 * matrix.bytes()).min(MOST_KEPT)
    }

    /// Returns the rearranged copy of type `X` with this `key`. If it is not cached, `make` is
    /// called for the copy and its size in bytes.
    pub(super) fn rearranged<X: Any + Send + Sync>(
        &self,
        matrix: &Matrix,
        key: usize,
        make: impl FnOnce() -> (X, usize),
    ) -> Arc<X> {
        // The lock is held during `make`, so that runs which begin together make only one copy.
        let mut all = lock(&self.rearranged);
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
