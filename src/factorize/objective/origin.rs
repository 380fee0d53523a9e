//! How some observations follow from others. A back end that holds those need not be sent these.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::kernels::Side;
use crate::matrix::Matrix;

#[derive(Clone)]
pub struct Origin {
    /// Stands for the observations that `change` applies to.
    pub source: u64,
    pub change: Change,
}

#[derive(Clone)]
pub enum Change {
    None,
    /// These rows (`Side::W`) or columns, which may repeat.
    Lines(Side, Vec<usize>),
    /// With the cells left out in which this sparse matrix has a one.
    Without(Matrix),
}

impl Origin {
    /// Of observations that follow from no others.
    pub fn new() -> Self {
        static SOURCES: AtomicU64 = AtomicU64::new(0);
        Self { source: SOURCES.fetch_add(1, Relaxed), change: Change::None }
    }

    /// Only one change is remembered.
    pub fn after(&self, change: Change) -> Self {
        match self.change {
            Change::None => Self { source: self.source, change },
            _ => Self::new(),
        }
    }
}
