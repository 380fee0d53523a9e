//! Estimates the memory that a job needs, and fits the job within the limit or refuses it.

use crate::factorize::Combine;
use crate::factorize::Role;
use crate::factorize::{Backend, Cost, DataSize};
use crate::factorize::{Device, Zeros};
use crate::jobs::error::{Code, Error};
use crate::jobs::plan::Plan;
use crate::jobs::submission::Inputs;
use crate::matrix::MAX_DIMENSION;
use crate::store::MatrixInfo;

impl Plan {
    /// The cost of a round with this many `runs`, of which none has a higher rank than `rank`.
    pub fn cost(&self, inputs: &Inputs, rank: usize, runs: usize) -> Cost {
        let gpu_bytes = self.gpu_bytes(inputs, rank, runs).unwrap_or(0);
        let needs_gpu = self.device == Device::Gpu;
        Cost { gpu_bytes, needs_gpu, ..self.cost_on_cpu(inputs, rank, runs) }
    }

    fn cost_on_cpu(&self, inputs: &Inputs, rank: usize, runs: usize) -> Cost {
        let (Self { study, fit, .. }, size) = (self, self.data_size(inputs));
        let mut cost = fit.with_rank(rank).estimate_cost(&size, runs);
        if !self.preparation.is_none() && !self.stream {
            // The uploaded matrix is still in memory while the prepared one is made.
            cost.bytes += 3 * self.bytes_as_fitted(&inputs[&Role::Matrix]);
        }
        // The labels are held three times: with the data, with the factors that are being stored,
        // and as text while those are written.
        let labels: u64 = inputs.values().map(|input| input.label_bytes).sum();
        cost.bytes += 3 * labels;
        cost.own_bytes += 2 * labels;
        cost.bytes_to_conclude += 3 * labels;
        if study.is_one_run() {
            return cost;
        }
        let (lines, starts) =
            ((size.rows + size.cols) as u64, study.restarts() * study.given_ranks().len().max(1));
        let factors = 8 * rank as u64 * lines;
        // A resample is a copy of the data, and so is V with fresh noise.
        let copies = if study.resample() || study.bootstrap() > 0 { 4 * size.bytes } else { 0 };
        // A consensus holds the parts of all the starts at once, to take their medians.
        let medians = if study.combine() == Combine::Consensus {
            study.restarts() as u64 * factors / 2
        } else {
            0
        };
        // The survey's consensus matrix takes three numbers for each pair of up to 1000 columns. It
        // also keeps a summary of each start's factors.
        let summaries = 24 * size.cols.min(1000).pow(2) as u64
            + 1_000_000
            + starts as u64 * (4 * rank * size.rows.min(8192) + 2 * size.cols) as u64;
        let needs_v = size.weighted
            || fit.learns_noise()
            || self.inputs.fixed().is_some()
            || self.has_masks();
        cost.bytes += copies + medians;
        if copies > 0 {
            cost.own_bytes = cost.bytes - size.bytes;
        }
        cost.bytes_to_conclude += summaries
            + (study.bootstrap() as u64 + 4) * factors
            + match (needs_v, self.stream) {
                (true, true) => cost.bytes,
                (true, false) => 6 * size.bytes,
                (false, _) => 0,
            };
        cost
    }

    /// The memory that one pass over a streamed V takes.
    pub(in crate::jobs) fn bytes_to_stream(v: &MatrixInfo) -> u64 {
        DataSize::block_bytes((v.rows, v.cols), v.sparse) as u64 + 100 * (v.rows + v.cols) as u64
    }

    /// The size of the prepared V. A scale that is applied through weights needs a dense matrix of
    /// them.
    pub(in crate::jobs) fn bytes_as_fitted(&self, v: &MatrixInfo) -> u64 {
        if self.preparation.weighs() { 8 * v.rows as u64 * v.cols as u64 } else { v.bytes }
    }

    fn data_size(&self, inputs: &Inputs) -> DataSize {
        let (v, weights) =
            (&inputs[&Role::Matrix], self.inputs.reliability().map(|(role, _)| &inputs[&role]));
        let data = || std::iter::once(v).chain(weights);
        DataSize {
            rows: v.rows,
            cols: v.cols,
            entries: match self.zeros {
                Zeros::Missing if v.sparse => Some(v.nonzeros),
                _ if self.preparation.weighs() => None,
                _ if !self.fit.loss().properties().can_subtract_gaps
                    && self.study.chooses_rank() =>
                {
                    None
                }
                _ => data()
                    .all(|input| input.sparse)
                    .then(|| data().map(|input| input.nonzeros).sum()),
            },
            bytes: inputs.values().map(|input| input.bytes).sum::<u64>()
                - u64::from(self.stream) * v.bytes,
            streamed: self.stream,
            weighted: self.has_weights() || self.study.chooses_rank() || self.leaves_cells_out(v),
            only_listed: self.has_weights() || self.zeros == Zeros::Missing,
        }
    }

    fn bytes_needed(&self, inputs: &Inputs, rank: usize) -> u64 {
        let cost = self.cost_on_cpu(inputs, rank, 1);
        cost.bytes.max(cost.bytes_to_conclude)
    }

    /// Decides whether V is streamed: if the request asks for it, or if the job would otherwise
    /// need more than `most_bytes` and streaming needs less. Fails if the job's options then rule
    /// streaming out.
    fn settle_streaming(
        &mut self,
        inputs: &Inputs,
        most_bytes: u64,
        rank: usize,
    ) -> Result<(), Error> {
        let (held, streamed) = (self.bytes_needed(inputs, rank), self.streamed());
        let must = held > most_bytes && streamed.bytes_needed(inputs, rank) < held;
        match self.first_unsupported(Backend::Streamed, inputs) {
            None => self.stream |= must,
            Some(option) if self.stream => {
                return Err(Code::UnsupportedCombination
                    .because(format!("a streamed job does not take {option}")));
            }
            Some(option) if must => {
                let v = &inputs[&Role::Matrix];
                return Err(Code::TooLargeForMemory.because(format!(
                    "a {}×{} matrix at rank {rank} needs about {} MB, and the limit for a job is {} MB. Lower the rank, or give the service more memory; or let it be streamed from the disk, which does not take {option}",
                    v.rows, v.cols, held >> 20, most_bytes >> 20)));
            }
            Some(_) => {}
        }
        Ok(())
    }

    /// Checks that every round fits in `most_bytes`, and returns the cost of the first. The plan
    /// may be changed to make it fit: V may be streamed and, with `may_lower_max_rank`, rank=auto
    /// is limited to the ranks that fit.
    pub(in crate::jobs) fn check_cost(
        &mut self,
        inputs: &Inputs,
        most_bytes: u64,
        may_lower_max_rank: bool,
    ) -> Result<Cost, Error> {
        let lowest = if may_lower_max_rank { self.study.lowest_rank() } else { self.fit.rank() };
        self.settle_streaming(inputs, most_bytes, lowest)?;
        let needed = |rank| self.bytes_needed(inputs, rank);
        let (v, mut rank) = (&inputs[&Role::Matrix], self.fit.rank());
        let has_too_many_entries =
            |rank| self.study.bootstrap() > 0 && rank * v.rows.max(v.cols) > MAX_DIMENSION;
        while may_lower_max_rank
            && rank > self.study.lowest_rank()
            && (needed(rank) > most_bytes || has_too_many_entries(rank))
        {
            rank -= 1;
        }
        if needed(rank) > most_bytes {
            let what =
                if self.study.bootstrap() > 0 { "the rank or `bootstrap`" } else { "the rank" };
            let even = if self.stream { " even when it is streamed" } else { "" };
            return Err(Code::TooLargeForMemory.because(format!(
                "a {}×{} matrix at rank {rank} needs about {} MB{even}, and the limit for a job is {} MB; lower {what}, or give the service more memory",
                v.rows, v.cols, needed(rank) >> 20, most_bytes >> 20)));
        } else if has_too_many_entries(rank) {
            return Err(Code::TooLargeForMemory.because(format!(
                "`bootstrap` can keep factors of up to {MAX_DIMENSION} entries; lower the rank"
            )));
        }
        self.study.limit_search(rank);
        Ok(self.cost(inputs, self.study.first_highest_rank(), self.study.first_runs(&self.fit)))
    }
}
