//! Records how observations were derived from others, by resampling or by holding cells out. A GPU
//! that already holds the source can then derive them itself, and need not be sent another V.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::kernels::Side;
use crate::matrix::Matrix;

#[derive(Clone)]
pub struct Origin {
    /// Identifies the observations that `change` applies to.
    pub source: u64,
    pub change: Change,
}

#[derive(Clone)]
pub enum Change {
    None,
    /// Only these rows (`Side::W`) or columns are kept, and they may repeat.
    Lines(Side, Vec<usize>),
    /// The cells in which this sparse matrix has a one are left out.
    Without(Matrix),
}

impl Origin {
    /// The origin of observations that are not derived from any others.
    pub fn new() -> Self {
        static SOURCES: AtomicU64 = AtomicU64::new(0);
        Self { source: SOURCES.fetch_add(1, Relaxed), change: Change::None }
    }

    /// The origin of observations that are derived from these by `change`. Only one change can be
    /// recorded, so after a second one they count as a new source.
    pub fn after(&self, change: Change) -> Self {
        match self.change {
            Change::None => Self { source: self.source, change },
            _ => Self::new(),
        }
    }
}
