//! What a fit will need, estimated before it runs.

use super::catalog::Solver;
use super::choices::{Init, StopRule};
use super::fit_plan::FitPlan;
use crate::factorize::loss::ZeroCells;
use crate::matrix::most_block_bytes;

const BYTES: f64 = 8.0;
/// The most arrays of the factors' size that a method holds at once: iterates, gradients, the best
/// pair, the start and the result.
const FACTOR_COPIES: f64 = 12.0;
/// The number of such arrays for a streamed job. It is a closer bound, because few methods can be
/// streamed and these arrays are most of such a job's memory.
const STREAMED_COPIES: f64 = 8.0;
/// The further rows that init=sketch needs, each as long as both factors together. They do not
/// shrink with the rank, since a sketch has 32 directions even at the lowest ranks.
const SKETCH_ROWS: f64 = 80.0;
const MULTIPLY_ADDS_PER_MILLISECOND: f64 = 1e7;
/// Beyond an hour, all jobs count as equally long.
pub const LONGEST_MILLISECONDS: u64 = 3_600_000;

#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// An upper estimate of the memory that one run needs.
    pub bytes: u64,
    /// The part of `bytes` that a run cannot share with other runs on the same V.
    pub own_bytes: u64,
    /// The memory that is needed to compare the runs at the end, which takes only their factors.
    pub bytes_to_conclude: u64,
    /// The time of all the runs together, to within a factor of ten. It serves only to tell small
    /// jobs from large ones.
    pub milliseconds: u64,
    /// The memory that one run needs on a GPU. It is zero if the runs belong on the CPU.
    pub gpu_bytes: u64,
    /// Whether the job must run on a GPU, and may not fall back to the CPU.
    pub needs_gpu: bool,
}

impl Cost {
    pub const NONE: Self = Self {
        bytes: 0,
        own_bytes: 0,
        bytes_to_conclude: 0,
        milliseconds: 0,
        gpu_bytes: 0,
        needs_gpu: false,
    };
}

/// How large the data are.
pub struct DataSize {
    pub rows: usize,
    pub cols: usize,
    /// The number of stored entries, if V and its weights are sparse.
    pub entries: Option<usize>,
    /// The memory that V and its weights take as they are stored.
    pub bytes: u64,
    /// Whether V stays on the disk. It is then not included in `bytes`.
    pub streamed: bool,
    /// Whether cells are weighted, missing or held out.
    pub weighted: bool,
    /// Whether the cells that a sparse V does not list are left out.
    pub only_listed: bool,
}

impl DataSize {
    /// The memory for the blocks of a streamed V. Two are in memory at a time: one that is being
    /// multiplied or written, and one in which cells are looked up.
    pub fn block_bytes(shape: (usize, usize), is_sparse: bool) -> f64 {
        2.0 * most_block_bytes(shape, is_sparse) as f64
    }

    fn cells(&self) -> f64 {
        self.entries.map_or(self.rows as f64 * self.cols as f64, |entries| entries as f64)
    }
}

impl FitPlan {
    /// The number of distinct entries in each column's own Q. It is zero except under weighted
    /// least squares.
    fn pairs(&self, size: &DataSize) -> f64 {
        let has_own = size.weighted && self.loss().is_least_squares();
        if has_own { (self.rank() * (self.rank() + 1) / 2) as f64 } else { 0.0 }
    }

    /// Roughly the work of an iteration. It is counted in multiply-adds of a dense product, so
    /// slower kinds of work count several times.
    pub fn iteration_work(&self, size: &DataSize) -> f64 {
        let (rank, lines) = (self.rank() as f64, (size.rows + size.cols) as f64);
        let slowness = if size.entries.is_some() { 6.0 } else { 1.0 }
            * if self.loss().is_least_squares() { 1.0 } else { 4.0 };
        let per_line = 20.0 * rank * (rank + 8.0) + self.solver().column_cost(self.rank());
        // A loss that is nonlinear in the zeros of V needs a second product, over all the cells
        // that count and not only the nonzeros.
        let second_ratio = match self.loss().properties().zeros == ZeroCells::Nonlinear {
            true if size.only_listed => slowness * size.cells(),
            true => 4.0 * size.rows as f64 * size.cols as f64,
            false => 0.0,
        };
        2.0 * (slowness * size.cells() + second_ratio) * (rank + self.pairs(size) + 4.0)
            + lines * per_line
            + 1e5
    }

    /// Roughly the work of a step of the polish, in the units of [`Self::iteration_work`]. The
    /// polish solves the columns one by one.
    pub fn polish_work(&self, size: &DataSize) -> f64 {
        let (rank, lines) = (self.rank() as f64, (size.rows + size.cols) as f64);
        let per_cell =
            if self.loss().is_least_squares() { 0.0 } else { 10.0 * rank * rank + 800.0 };
        let needs_each_zero =
            self.loss().derivatives().is_some_and(|loss| loss.newton_needs_each_zero())
                && !size.only_listed;
        let cells =
            if needs_each_zero { size.rows as f64 * size.cols as f64 } else { size.cells() };
        2.0 * self.iteration_work(size) + lines * (5.0 * rank.powi(3) + 4000.0) + cells * per_cell
    }

    pub fn estimate_cost(&self, size: &DataSize, runs: usize) -> Cost {
        let (rank, lines) = (self.rank() as f64, (size.rows + size.cols) as f64);
        let cells = size.cells();
        // A dense matrix is packed for its two products, but a large one only once. A sparse one
        // may get a transposed copy, and needs either an index of its bands or copies of the result
        // for a scatter.
        let rearranged = match size.entries {
            Some(_) => (12.0 + 4.0) * cells + 2.0 * BYTES * lines,
            None => (9.0 * cells).max((2.0 * BYTES * cells).min(64e6)),
        };
        let weighted = size.weighted || self.loss().properties().needs_weights;
        // With weights there are V, Ω and Ω∘V, and those again while cells are held out.
        let data = if weighted { 2.0 * rearranged + 6.0 * BYTES * cells } else { rearranged };
        // Newton's method for a divergence reads V by columns too.
        let by_columns = if self.loss().is_least_squares() { 0.0 } else { 12.0 * cells };
        let data = data + by_columns;
        // A robust fit works on a winsorized copy of V.
        let data = data + if self.robust() { size.bytes as f64 + BYTES * cells } else { 0.0 };
        let data = if size.streamed {
            DataSize::block_bytes((size.rows, size.cols), size.entries.is_some())
        } else {
            data
        };
        let pairs = self.pairs(size);
        let squares =
            if self.solver() == Solver::Sqp { (rank * lines).powi(2) } else { rank * rank };
        let sketch = if self.init() == Init::Sketch { SKETCH_ROWS } else { 0.0 };
        let rows = match size.streamed {
            // The sketch of a dense V has only a few more directions than the rank.
            true if size.entries.is_none() => STREAMED_COPIES * rank + sketch / 8.0,
            true => (STREAMED_COPIES * rank).max(sketch + rank),
            false => FACTOR_COPIES * rank + 1.5 * pairs + sketch,
        };
        let arrays = rows * (lines + 64.0) + 24.0 * squares;
        let bytes = size.bytes as f64 + data + BYTES * arrays + 1e6;

        let iteration = self.iteration_work(size);
        let converges = self.stop() == StopRule::Progress && self.tol() > 0.0;
        let iterations = if converges {
            self.max_iterations().min(if self.learns_noise() { 600 } else { 200 })
        } else {
            self.max_iterations()
        };
        // The L1 search takes about a dozen fits.
        let fits = runs * if self.penalties().auto_l1_side().is_some() { 12 } else { 1 };
        let milliseconds =
            fits as f64 * iterations as f64 * iteration / MULTIPLY_ADDS_PER_MILLISECOND;
        let milliseconds = milliseconds.min(1000.0 * self.max_seconds().unwrap_or(f64::INFINITY));
        Cost {
            bytes: bytes as u64,
            own_bytes: (by_columns + BYTES * arrays + 1e6).min(bytes) as u64,
            bytes_to_conclude: (2.0 * BYTES * rank * lines) as u64,
            milliseconds: (milliseconds as u64).clamp(1, LONGEST_MILLISECONDS),
            ..Cost::NONE
        }
    }
}
