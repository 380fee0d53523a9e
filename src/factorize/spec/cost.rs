//! What a fit will need, estimated before it runs.

use super::catalog::Solver;
use super::parameters::{Init, Settings, StopRule};
use crate::factorize::loss::ZeroCells;
use crate::matrix::most_block_bytes;

const BYTES: f64 = 8.0;
/// Arrays of a factor's size that a method holds at most: iterates, gradients, the best pair, the
/// start and the result.
const FACTOR_COPIES: f64 = 12.0;
/// The same for the few methods of a streamed job, in which little else counts.
const STREAMED_COPIES: f64 = 8.0;
/// What the arrays of a sketch have beyond those, since it has 32 directions at the lowest ranks too.
const SKETCH_ROWS: f64 = 80.0;
const MULTIPLY_ADDS_PER_MILLISECOND: f64 = 1e7;
/// Beyond an hour, all jobs count as equally long.
pub const LONGEST_MILLISECONDS: u64 = 3_600_000;

#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// An upper estimate, for one run.
    pub bytes: u64,
    /// The part of that which a run cannot share with others on the same V.
    pub own_bytes: u64,
    /// The same for comparing the runs, which needs only their factors.
    pub bytes_to_conclude: u64,
    /// Good to a factor of ten, for all the runs. It only tells small jobs from large ones.
    pub milliseconds: u64,
    /// What one run needs on a GPU. Zero if the runs belong on the CPU.
    pub gpu_bytes: u64,
    /// Whether the CPU will not do instead.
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
    /// The nonzeros, if V and its weights are sparse.
    pub entries: Option<usize>,
    /// What V and its weights take as they are stored.
    pub bytes: u64,
    /// Whether V stays on the disk, and so is not among those.
    pub streamed: bool,
    /// Whether cells are weighted, missing or held out.
    pub weighted: bool,
    /// Whether the cells that a sparse V does not list are left out.
    pub only_listed: bool,
}

impl DataSize {
    /// The blocks of a streamed V that are in memory at one time: one that is multiplied or written,
    /// and one in which cells are looked up.
    pub fn block_bytes(shape: (usize, usize), is_sparse: bool) -> f64 {
        2.0 * most_block_bytes(shape, is_sparse) as f64
    }

    fn cells(&self) -> f64 {
        self.entries.map_or(self.rows as f64 * self.cols as f64, |entries| entries as f64)
    }
}

impl Settings {
    /// The entries of each column's own Q, if it has one.
    fn pairs(&self, size: &DataSize) -> f64 {
        let has_own = size.weighted && self.loss.is_least_squares();
        if has_own { (self.rank * (self.rank + 1) / 2) as f64 } else { 0.0 }
    }

    /// Roughly the multiply-adds of an iteration, at the speed of the dense products.
    pub fn iteration_work(&self, size: &DataSize) -> f64 {
        let (rank, lines) = (self.rank as f64, (size.rows + size.cols) as f64);
        let slowness = if size.entries.is_some() { 6.0 } else { 1.0 }
            * if self.loss.is_least_squares() { 1.0 } else { 4.0 };
        let per_line = 20.0 * rank * (rank + 8.0) + self.solver.column_cost(self.rank);
        // Such a loss needs a second product, over all the cells that count and not only the nonzeros.
        let second_ratio = match self.loss.properties().zeros == ZeroCells::Nonlinear {
            true if size.only_listed => slowness * size.cells(),
            true => 4.0 * size.rows as f64 * size.cols as f64,
            false => 0.0,
        };
        2.0 * (slowness * size.cells() + second_ratio) * (rank + self.pairs(size) + 4.0)
            + lines * per_line
            + 1e5
    }

    /// The same for a step of the polish, which takes the columns one by one.
    pub fn polish_work(&self, size: &DataSize) -> f64 {
        let (rank, lines) = (self.rank as f64, (size.rows + size.cols) as f64);
        let per_cell = if self.loss.is_least_squares() { 0.0 } else { 10.0 * rank * rank + 800.0 };
        let visits_zeros = self.loss().derivatives().is_some_and(|loss| loss.newton_visits_zeros())
            && !size.only_listed;
        let cells = if visits_zeros { size.rows as f64 * size.cols as f64 } else { size.cells() };
        2.0 * self.iteration_work(size) + lines * (5.0 * rank.powi(3) + 4000.0) + cells * per_cell
    }

    pub fn estimate_cost(&self, size: &DataSize, runs: usize) -> Cost {
        let (rank, lines) = (self.rank as f64, (size.rows + size.cols) as f64);
        let cells = size.cells();
        // A dense matrix is packed for its two products, within a bound. A sparse one may be
        // transposed, and has its bands or a scatter's copies of the result.
        let rearranged = match size.entries {
            Some(_) => (12.0 + 4.0) * cells + 2.0 * BYTES * lines,
            None => (9.0 * cells).max((2.0 * BYTES * cells).min(64e6)),
        };
        let weighted = size.weighted || self.loss.properties().needs_weights;
        // With weights there are V, Ω and Ω∘V, and those again while cells are held out.
        let data = if weighted { 2.0 * rearranged + 6.0 * BYTES * cells } else { rearranged };
        // Newton's method for a divergence reads V by columns too.
        let by_columns = if self.loss.is_least_squares() { 0.0 } else { 12.0 * cells };
        let data = data + by_columns;
        // A robust fit is of a copy.
        let data = data + if self.robust { size.bytes as f64 + BYTES * cells } else { 0.0 };
        let data = if size.streamed {
            DataSize::block_bytes((size.rows, size.cols), size.entries.is_some())
        } else {
            data
        };
        let pairs = self.pairs(size);
        let squares = if self.solver == Solver::Sqp { (rank * lines).powi(2) } else { rank * rank };
        let sketch = if self.init == Init::Sketch { SKETCH_ROWS } else { 0.0 };
        let rows = match size.streamed {
            // A dense V has few directions beyond its rank.
            true if size.entries.is_none() => STREAMED_COPIES * rank + sketch / 8.0,
            true => (STREAMED_COPIES * rank).max(sketch + rank),
            false => FACTOR_COPIES * rank + 1.5 * pairs + sketch,
        };
        let arrays = rows * (lines + 64.0) + 24.0 * squares;
        let bytes = size.bytes as f64 + data + BYTES * arrays + 1e6;

        let iteration = self.iteration_work(size);
        let converges = self.stop == StopRule::Progress && self.tol > 0.0;
        let iterations = if converges {
            self.max_iterations.min(if self.learns_noise() { 600 } else { 200 })
        } else {
            self.max_iterations
        };
        let fits = runs * if self.auto_l1_side().is_some() { 12 } else { 1 };
        let milliseconds =
            fits as f64 * iterations as f64 * iteration / MULTIPLY_ADDS_PER_MILLISECOND;
        let milliseconds = milliseconds.min(1000.0 * self.max_seconds.unwrap_or(f64::INFINITY));
        Cost {
            bytes: bytes as u64,
            own_bytes: (by_columns + BYTES * arrays + 1e6).min(bytes) as u64,
            bytes_to_conclude: (2.0 * BYTES * rank * lines) as u64,
            milliseconds: (milliseconds as u64).clamp(1, LONGEST_MILLISECONDS),
            ..Cost::NONE
        }
    }
}
