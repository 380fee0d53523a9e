//! Where a fit's steps run: on the CPU, or on a GPU that has its data.

use crate::factorize::backend::cuda::{self, GpuFit};
use crate::factorize::backend::{BackendError, Model, RunInBatch, Setup, model_for};
use crate::factorize::objective::Factors;
use crate::factorize::report::Processor;
use crate::kernels::Real;

#[derive(Clone, Copy)]
pub struct Placement<'a> {
    /// The fit's place in a batch of runs, if it has one.
    pub run_in_batch: Option<&'a RunInBatch>,
    pub gpu: Option<&'a GpuFit<'a>>,
}

impl<'a> Placement<'a> {
    pub fn processor(self) -> Processor {
        if self.gpu.is_some() { Processor::Gpu } else { Processor::Cpu }
    }

    /// Fails if the run has been abandoned, or if the GPU has failed during a product. A product
    /// cannot return that error itself.
    pub fn check(self) -> Result<(), BackendError> {
        self.run_in_batch.map_or(Ok(()), RunInBatch::check)?;
        self.gpu.map_or(Ok(()), GpuFit::check)
    }

    /// The model that takes the plan's steps. On a GPU, up to `tf32_steps` of them may be in TF32.
    pub fn model<T: Real>(
        self,
        setup: Setup<'a, T>,
        x: Factors<T>,
        tf32_steps: u64,
    ) -> Result<Box<dyn Model<T> + 'a>, BackendError> {
        let on_gpu = self.gpu.map(|gpu| cuda::model(gpu, setup.clone(), &x, tf32_steps));
        Ok(on_gpu.transpose()?.flatten().unwrap_or_else(|| model_for(setup, x)))
    }
}
