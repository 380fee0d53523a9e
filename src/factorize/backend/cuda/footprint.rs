//! How a batch is laid out on a card, and the memory that this takes at most.

use super::algorithm::Algorithm;
use super::card::padded;
use crate::factorize::spec::{DataSize, FitPlan};

/// The most entries of a sparse line that one thread adds up.
pub const SPARSE_SPAN: usize = 256;
/// A dense line is cut until there are so many segments, into spans within this range.
const ENOUGH_SEGMENTS: usize = 1 << 16;
const DENSE_SPANS: (usize, usize) = (128, 4096);
/// The most partial sums of a factor's Gram matrix or moments, and the fewest lines in one.
const MOST_PARTS: usize = 1024;
const LEAST_FACTOR_SPAN: usize = 64;
/// How many more directions than the rank the SVD of a start may have.
pub const SPARE_COLUMNS: usize = 48;

/// With so many columns side by side, tensor cores are the limit, and no longer reading V.
const COLUMNS: usize = 512;
const MOST_SLOTS: usize = 32;
/// KL has no such product, and the more runs share its many short launches, the better.
const MULTIPLICATIVE_COLUMNS: usize = 2048;
const MOST_MULTIPLICATIVE_SLOTS: usize = 64;
/// The multiply-adds of a product that ends in about a tenth of a second, as a cancel needs.
const MOST_WORK: f64 = 2e11;
/// A gather moves 4 bytes for each entry and column, and a dense product 4 bytes for each cell. So by
/// an H100's bandwidths and tensor cores, the dense one is quicker from this share of nonzeros, and
/// from this share times the columns.
const DENSE_FROM: [f64; 2] = [0.02, 2.5];

/// Whether a product of this width should take a sparse V, with this share of nonzeros, as dense.
pub fn is_better_dense(density: f64, width: usize) -> bool {
    density >= DENSE_FROM[0] && density * width as f64 >= DENSE_FROM[1]
}

/// The cells that one thread adds up, of so many dense lines of this length.
pub fn dense_span(lines: usize, length: usize) -> usize {
    length.div_ceil(ENOUGH_SEGMENTS.div_ceil(lines)).clamp(DENSE_SPANS.0, DENSE_SPANS.1)
}

/// The lines of a factor that one thread adds up.
pub fn factor_span(lines: usize) -> usize {
    lines.div_ceil(MOST_PARTS).max(LEAST_FACTOR_SPAN)
}

/// The runs of one job at one rank. No figure may be lower than it turns out to be.
#[derive(Clone, Copy)]
pub struct Workload {
    rows: usize,
    cols: usize,
    entries: Option<usize>,
    /// What a cell of V takes: it is kept in `f32`, and beside that in `f64` if it has the digits.
    cell_bytes: usize,
    is_multiplicative: bool,
    has_weights: bool,
    padded: usize,
    /// How many may be side by side.
    pub runs: usize,
    /// Whether the runs hold cells out.
    pub are_trials: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Footprint {
    /// How many runs share a product.
    pub lanes: usize,
    /// Whether a sparse V has a dense copy.
    pub expands: bool,
    /// The bytes of V, of the batch apart from its runs, and of each run.
    pub matrix: u64,
    pub batch: u64,
    pub run: u64,
}

impl Footprint {
    /// For a batch of one run.
    pub fn least(&self) -> u64 {
        self.matrix + self.batch + self.run
    }
}

impl Workload {
    /// Of one run that sees all of V. `is_wide` says whether V may need the digits of `f64`.
    pub fn new(size: &DataSize, is_wide: bool, plan: &FitPlan) -> Self {
        Self {
            rows: size.rows,
            cols: size.cols,
            entries: size.entries,
            cell_bytes: if is_wide { 12 } else { 4 },
            is_multiplicative: Algorithm::for_loss(plan.loss().name())
                == Some(Algorithm::Multiplicative),
            has_weights: size.only_listed,
            padded: padded(plan.rank()),
            runs: 1,
            are_trials: false,
        }
    }

    /// The bytes without which no card can take it.
    pub fn least_bytes(&self) -> u64 {
        self.laid_out(1, false).least()
    }

    /// On a card with this much memory. It depends on nothing else, since it shapes the products and
    /// so their rounding.
    pub fn footprint(&self, memory: u64) -> Footprint {
        let cells = self.rows as f64 * self.cols as f64;
        let may_expand = !self.is_multiplicative
            && self.entries.is_some_and(|entries| is_better_dense(entries as f64 / cells, COLUMNS));
        let expands = may_expand && self.laid_out(1, true).least() <= memory / 2;
        let read = self.entries.filter(|_| !expands).map_or(cells, |entries| entries as f64);
        let affordable = (MOST_WORK / (read * self.padded as f64)) as usize;
        let (columns, slots) = if self.is_multiplicative {
            (MULTIPLICATIVE_COLUMNS, MOST_MULTIPLICATIVE_SLOTS)
        } else {
            (COLUMNS, MOST_SLOTS)
        };
        let most = (columns / self.padded).min(slots).min(affordable).max(1);
        // The groups of runs that take turns should be equally full.
        let even = |most: usize| self.runs.div_ceil(self.runs.div_ceil(most));
        let layouts = (2..=most).rev().map(|most| self.laid_out(even(most), expands));
        let fits = |layout: &Footprint| {
            layout.matrix + layout.batch + layout.lanes as u64 * layout.run <= memory
        };
        layouts.into_iter().find(fits).unwrap_or_else(|| self.laid_out(1, expands))
    }

    fn laid_out(&self, slots: usize, expands: bool) -> Footprint {
        let &Self {
            rows, cols, entries, cell_bytes, is_multiplicative, padded, are_trials, ..
        } = self;
        let cells = rows as f64 * cols as f64;
        let [lines, longer, r] = [rows + cols, rows.max(cols), padded].map(|count| count as f64);
        // Fewer lines than are expected may be cut into more segments.
        let of_dense = (longer + cells / DENSE_SPANS.1 as f64 + ENOUGH_SEGMENTS as f64)
            .min(longer + cells / DENSE_SPANS.0 as f64);
        let of_sparse = |entries: f64| longer + entries / SPARSE_SPAN as f64;
        let sparse =
            |entries: f64| 2.0 * (entries * (4 + cell_bytes) as f64 + 20.0 * of_sparse(entries));
        // KL reads a dense V by its rows and by its columns, each from a copy that suits that.
        let dense = cells * (if is_multiplicative { 2.0 } else { 1.0 });
        let matrix = match entries {
            Some(entries) => sparse(entries as f64) + if expands { 4.0 * cells } else { 0.0 },
            None => dense * (cell_bytes + if self.has_weights { 12 } else { 0 }) as f64,
        };
        let held = if are_trials { (0.2 * cells).min(2e5) + 100.0 } else { 0.0 };
        let segments =
            entries.map_or(of_dense, |entries| of_sparse(entries as f64)).max(of_sparse(held));
        let parts = (longer / LEAST_FACTOR_SPAN as f64 + 1.0).min(MOST_PARTS as f64);
        let tallies = (4.0 * segments).max(longer * r).max(parts * r * (r + 5.0));
        let columns = (slots * padded).max(padded + SPARE_COLUMNS) as f64;
        let own_qs = if are_trials && !is_multiplicative { longer * r * r } else { 0.0 };
        let batch = 8.0 * (columns * (2.0 * longer + segments) + own_qs)
            + 8.0 * slots as f64 * (tallies + 4.0 * segments.sqrt() + 48.0 * r * (r + 5.0) + 4e3)
            + 1e5;
        // The two iterates, the best one and the pins; the two parts of a gradient; and a prior.
        let arrays =
            4.0 + if is_multiplicative { 2.0 } else { 0.0 } + if are_trials { 2.0 } else { 0.0 };
        let own_v = if are_trials { matrix + sparse(held) } else { 0.0 };
        let run = 8.0 * lines * (arrays * r + 2.0) + own_v;
        let [matrix, batch, run] = [matrix + 2e4, batch, run].map(|bytes| bytes as u64);
        Footprint { lanes: slots, expands, matrix, batch, run }
    }
}
