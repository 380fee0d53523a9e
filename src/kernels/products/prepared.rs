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
    last: Mutex<Option<Rearranged>>,
    keeps_any: bool,
}

struct Rearranged {
    key: usize,
    shared: Weak<dyn Any + Send + Sync>,
    _kept: Option<Arc<dyn Any + Send + Sync>>,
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

    /// The last rearrangement if it has this type and `key`, and else the one that `make` gives
    /// with its bytes.
    pub(super) fn rearranged<X: Any + Send + Sync>(
        &self,
        matrix: &Matrix,
        key: usize,
        make: impl FnOnce() -> (X, usize),
    ) -> Arc<X> {
        // Held throughout, so that runs which begin together wait for one another's work.
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let found =
            last.as_ref().filter(|last| last.key == key).and_then(|last| last.shared.upgrade());
        found.and_then(|found| found.downcast().ok()).unwrap_or_else(|| {
            *last = None;
            let (made, bytes) = make();
            let made = Arc::new(made);
            let any: Arc<dyn Any + Send + Sync> = made.clone();
            let (shared, is_kept) =
                (Arc::downgrade(&any), self.keeps_any || bytes as u64 <= Self::most_bytes(matrix));
            *last = Some(Rearranged { key, shared, _kept: is_kept.then_some(any) });
            made
        })
    }
}
