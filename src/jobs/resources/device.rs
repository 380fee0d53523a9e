//! Whether a job's runs belong on a GPU.

use crate::factorize::Device;
use crate::factorize::Role;
use crate::factorize::Scale;
use crate::factorize::{Backend, Workload};
use crate::jobs::error::{Code, Error};
use crate::jobs::plan::Plan;
use crate::jobs::submission::Inputs;

/// By the estimates of `Cost`, which are about fifteen times what a core takes. Below this, sixteen
/// cores have ended before an H100 has made up for compiling its kernels and being sent V.
const MILLISECONDS_WORTH_A_GPU: u64 = 600_000;
/// With less work than this in a step of so many runs, launching the kernels takes longer than the
/// CPU's step does.
const WORK_WORTH_A_STEP: f64 = 5e8;
const RUNS_IN_A_STEP: usize = 32;

impl Plan {
    /// The runs at this rank, as a GPU must hold them.
    pub fn workload(&self, inputs: &Inputs, rank: usize) -> Workload {
        let v = &inputs[&Role::Matrix];
        let cells = if v.sparse { v.nonzeros + v.missing } else { v.rows * v.cols };
        let narrow_bytes = if v.sparse { 8 * (cells + v.rows + 1) } else { 4 * cells };
        let is_wide = v.bytes > narrow_bytes as u64 || self.preparation.scale != Scale::None;
        let mut size = self.size_as_fitted(inputs);
        // The features that are kept may be the fullest.
        size.entries = size.entries.map(|_| cells.min(size.rows.saturating_mul(size.cols)));
        Workload::new(&size, is_wide, &self.fit.with_rank(rank))
    }

    /// What one run of a round needs on a GPU, if the round belongs there.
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

    /// For device=gpu: what its largest run needs there, or why no GPU can take it.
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
