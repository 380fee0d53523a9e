//! Runs of one job and rank that a back end is given together, and one run's place among them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::cuda::{self, Placed};
use super::model::{BackendError, Result};
use crate::factorize::objective::Observations;
use crate::kernels::{Stack, StackMember};

#[derive(Clone)]
pub enum Batch {
    /// They share their products with V.
    Cpu(Arc<Stack>),
    /// They share every step.
    Gpu(Arc<cuda::Batch>),
}

pub struct Seat {
    batch: Batch,
    number: usize,
    is_abandoned: Arc<AtomicBool>,
}

impl Seat {
    /// `number` must be the run's own whenever it is done, and should count up within a batch.
    pub fn new(batch: Batch, number: usize) -> Self {
        Self { batch, number, is_abandoned: Arc::default() }
    }

    /// Has the fit end at once with an error, and not with its best factors.
    pub fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
    }

    /// Whether the fit may go on.
    pub fn check(&self) -> Result<()> {
        match self.is_abandoned.load(Relaxed) {
            true => Err(BackendError("the run was abandoned".into())),
            false => Ok(()),
        }
    }

    /// For the length of a fit, if the batch is the CPU's.
    pub fn join_stack(&self) -> Option<StackMember<'_>> {
        if let Batch::Cpu(stack) = &self.batch { Some(stack.join()) } else { None }
    }

    /// Likewise if it is a GPU's, and the data follow from those on the card.
    pub fn place_on_gpu(&self, data: &Observations) -> Result<Option<Placed<'_>>> {
        let Batch::Gpu(batch) = &self.batch else { return Ok(None) };
        Placed::new(batch, (self.number, &self.is_abandoned), data)
    }
}
