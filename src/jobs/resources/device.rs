//! Whether a job's runs belong on a GPU.

use crate::factorize::Device;
use crate::factorize::Role;
use crate::factorize::Scale;
use crate::factorize::{Backend, Workload};
use crate::jobs::error::{Code, Error};
use crate::jobs::plan::Plan;
use crate::jobs::submission::Inputs;

/// The least estimated time for which device=auto takes a GPU. It is in the units of `Cost`, whose
/// estimates are about fifteen times what one core really takes. On a shorter job, sixteen cores
/// finish before an H100 has made up for compiling its kernels and receiving V.
const MILLISECONDS_WORTH_A_GPU: u64 = 600_000;
/// The least work in one step of a batch for which device=auto takes a GPU. With less, launching
/// the kernels takes longer than the whole step does on the CPU.
const WORK_WORTH_A_STEP: f64 = 5e8;
/// The most runs that are counted towards the work of one step.
const RUNS_IN_A_STEP: usize = 32;

impl Plan {
    /// Describes a run at this rank, for working out what it needs on a GPU.
    pub fn workload(&self, inputs: &Inputs, rank: usize) -> Workload {
        let v = &inputs[&Role::Matrix];
        let cells = if v.sparse { v.nonzeros + v.missing } else { v.rows * v.cols };
        let narrow_bytes = if v.sparse { 8 * (cells + v.rows + 1) } else { 4 * cells };
        let is_wide = v.bytes > narrow_bytes as u64 || self.preparation.scale != Scale::None;
        let mut size = self.size_as_fitted(inputs);
        // In the worst case, the features that are kept hold all of V's entries.
        size.entries = size.entries.map(|_| cells.min(size.rows.saturating_mul(size.cols)));
        Workload::new(&size, is_wide, &self.fit.with_rank(rank))
    }

    /// The GPU memory that one run of a round needs, or `None` if the round belongs on the CPU.
    pub(in crate::jobs) fn gpu_bytes(
        &self,
        inputs: &Inputs,
        rank: usize,
        runs: usize,
    ) -> Option<u64> {
        let is_wanted = match self.device {
            Device::Cpu => false,
            Device::Gpu => true,
            Device::Auto => {
                self.is_faster_on_gpu(inputs, rank, runs)
                    && self.first_unsupported(Backend::Cuda, inputs).is_none()
            }
        };
        is_wanted.then(|| self.least_gpu_bytes(inputs, rank))
    }

    /// For device=gpu: returns the GPU memory that the job's largest run needs, or the reason why
    /// no GPU can run it.
    pub(in crate::jobs) fn bytes_on_any_gpu(&self, inputs: &Inputs) -> Result<u64, Error> {
        match self.first_unsupported(Backend::Cuda, inputs) {
            Some(option) => Err(Code::UnsupportedCombination.because(format!(
                "device=gpu does not take {option}. With device=auto it runs on the CPU."
            ))),
            None => Ok(self.least_gpu_bytes(inputs, self.fit.rank())),
        }
    }

    fn least_gpu_bytes(&self, inputs: &Inputs, rank: usize) -> u64 {
        let mut workload = self.workload(inputs, rank);
        workload.are_trials = self.study.chooses_rank();
        workload.least_bytes()
    }

    fn is_faster_on_gpu(&self, inputs: &Inputs, rank: usize, runs: usize) -> bool {
        let (size, fit) = (self.size_as_fitted(inputs), self.fit.with_rank(rank));
        let side_by_side = runs.min(self.study.restarts()).min(RUNS_IN_A_STEP);
        // Least squares against a fixed factor reads V once, which is quicker than sending it.
        !(fit.loss().is_least_squares() && self.is_projection(inputs))
            && fit.estimate_cost(&size, runs).milliseconds >= MILLISECONDS_WORTH_A_GPU
            && fit.iteration_work(&size) * side_by_side as f64 >= WORK_WORTH_A_STEP
    }
}
