//! A batch is several runs of one job and one rank, which a back end works on together.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::cuda::{self, GpuFit};
use super::model::{BackendError, Result};
use crate::factorize::objective::Observations;
use crate::kernels::{Stack, StackMember};

#[derive(Clone)]
pub enum Batch {
    /// The runs share their products with V, and do everything else separately.
    Cpu(Arc<Stack>),
    /// Each step is launched on the GPU once for all the runs.
    Gpu(Arc<cuda::Batch>),
}

/// One run's place in a batch.
pub struct RunInBatch {
    batch: Batch,
    number: usize,
    is_abandoned: Arc<AtomicBool>,
}

impl RunInBatch {
    /// `number` decides the run's position on a GPU. It must be the same each time that the run is
    /// done, and the runs of a batch should have consecutive numbers.
    pub fn new(batch: Batch, number: usize) -> Self {
        Self { batch, number, is_abandoned: Arc::default() }
    }

    /// Makes the fit end at once with an error, instead of serving its best factors.
    pub fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
    }

    /// Fails if the run has been abandoned.
    pub fn check(&self) -> Result<()> {
        match self.is_abandoned.load(Relaxed) {
            true => Err(BackendError("the run was abandoned".into())),
            false => Ok(()),
        }
    }

    /// Joins the runs that share their products, until the result is dropped. `None` if the batch
    /// is on a GPU.
    pub fn join_stack(&self) -> Option<StackMember<'_>> {
        if let Batch::Cpu(stack) = &self.batch { Some(stack.join()) } else { None }
    }

    /// Makes the `data` available on the batch's GPU. `None` if the batch is on the CPU, or if the
    /// data are not derived from those that the GPU holds.
    pub fn place_on_gpu(&self, data: &Observations) -> Result<Option<GpuFit<'_>>> {
        let Batch::Gpu(batch) = &self.batch else { return Ok(None) };
        GpuFit::new(batch, (self.number, &self.is_abandoned), data)
    }
}
