//! Chooses the layout of a batch on a card, and gives an upper bound on the memory that it takes.

use super::algorithm::Algorithm;
use super::card::padded;
use crate::factorize::spec::{DataSize, FitPlan};

/// The most entries of a sparse line that one thread adds up.
pub const SPARSE_SPAN: usize = 256;
/// Dense lines are cut into segments, one for each thread, so that there are about this many in
/// all. A segment's length stays within `DENSE_SPANS`.
const ENOUGH_SEGMENTS: usize = 1 << 16;
const DENSE_SPANS: (usize, usize) = (128, 4096);
/// A factor's Gram matrix and moments are computed in at most this many partial sums, each over at
/// least `LEAST_FACTOR_SPAN` lines.
const MOST_PARTS: usize = 1024;
const LEAST_FACTOR_SPAN: usize = 64;
/// How many more directions than the rank the SVD of a start may have.
pub const SPARE_COLUMNS: usize = 48;

/// The most columns of all the runs' factors that go into one dense product. At this width the
/// tensor cores limit its speed, and no longer the reading of V.
const COLUMNS: usize = 512;
const MOST_SLOTS: usize = 32;
/// KL has no shared dense product. It has many short launches, and the more runs share those, the
/// better.
const MULTIPLICATIVE_COLUMNS: usize = 2048;
const MOST_MULTIPLICATIVE_SLOTS: usize = 64;
/// The most multiply-adds of one product. It then ends in about a tenth of a second, so that a
/// cancel is seen in time.
const MOST_WORK: f64 = 2e11;
/// When a dense product is quicker than a gather from a sparse V: the density must reach the first
/// number, and the density times the product's width the second. A gather moves 4 bytes for each
/// entry and column, and a dense product 4 bytes for each cell. The thresholds follow from that and
/// from an H100's bandwidths and tensor cores.
const DENSE_FROM: [f64; 2] = [0.02, 2.5];

/// Whether a product of this width is quicker with a dense copy of a sparse V, which has this share
/// of nonzeros.
pub fn is_better_dense(density: f64, width: usize) -> bool {
    density >= DENSE_FROM[0] && density * width as f64 >= DENSE_FROM[1]
}

/// The number of cells that one thread adds up, in a dense matrix with this many `lines` of this
/// `length`.
pub fn dense_span(lines: usize, length: usize) -> usize {
    length.div_ceil(ENOUGH_SEGMENTS.div_ceil(lines)).clamp(DENSE_SPANS.0, DENSE_SPANS.1)
}

/// The number of a factor's lines that one thread adds up.
pub fn factor_span(lines: usize) -> usize {
    lines.div_ceil(MOST_PARTS).max(LEAST_FACTOR_SPAN)
}

/// Describes the runs of one job at one rank, for estimating their memory. Every size must be an
/// upper bound on the real one.
#[derive(Clone, Copy)]
pub struct Workload {
    rows: usize,
    cols: usize,
    /// The number of entries, if V is sparse.
    entries: Option<usize>,
    /// The bytes for one cell of V. It is kept in `f32`, and also in `f64` if `f32` would round it.
    cell_bytes: usize,
    is_multiplicative: bool,
    has_weights: bool,
    padded: usize,
    /// The most runs that may be under way at the same time.
    pub runs: usize,
    /// Whether the runs are trials of the rank search, which hold some cells out.
    pub are_trials: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Footprint {
    /// The number of slots, which is the most runs that share a product.
    pub slots: usize,
    /// Whether a sparse V has a dense copy.
    pub expands: bool,
    /// The bytes of V and its weights.
    pub matrix: u64,
    /// The bytes of the workspace that the runs share.
    pub batch: u64,
    /// The bytes of each run's own arrays.
    pub run: u64,
}

impl Footprint {
    /// The bytes that are needed with only one run on the card.
    pub fn least(&self) -> u64 {
        self.matrix + self.batch + self.run
    }
}

impl Workload {
    /// Describes a single run that holds no cells out. `is_wide` says whether V may have numbers
    /// that `f32` would round.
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

    /// The memory that a card must have to take this workload at all.
    pub fn least_bytes(&self) -> u64 {
        self.laid_out(1, false).least()
    }

    /// Chooses the layout for a card with this much `memory` in all. It must not depend on what
    /// else the card is doing, since the layout decides the shape of the products and so their
    /// rounding.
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
        // If the runs need several groups, make the groups equally large.
        let even = |most: usize| self.runs.div_ceil(self.runs.div_ceil(most));
        let layouts = (2..=most).rev().map(|most| self.laid_out(even(most), expands));
        let fits = |layout: &Footprint| {
            layout.matrix + layout.batch + layout.slots as u64 * layout.run <= memory
        };
        layouts.into_iter().find(fits).unwrap_or_else(|| self.laid_out(1, expands))
    }

    /// The memory for a layout with this many `slots`, with a dense copy of V if `expands`.
    fn laid_out(&self, slots: usize, expands: bool) -> Footprint {
        let &Self {
            rows, cols, entries, cell_bytes, is_multiplicative, padded, are_trials, ..
        } = self;
        let cells = rows as f64 * cols as f64;
        let [lines, longer, r] = [rows + cols, rows.max(cols), padded].map(|count| count as f64);
        // An upper bound on the segments of a dense V. It must also hold for a V with fewer lines
        // than expected, whose lines are cut into more segments.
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
        // Every run has four arrays of a factor's size: `ahead`, `plain`, the best iterate and the
        // pins. KL adds the two parts of the gradient, and a trial adds the two of a prior.
        let arrays =
            4.0 + if is_multiplicative { 2.0 } else { 0.0 } + if are_trials { 2.0 } else { 0.0 };
        let own_v = if are_trials { matrix + sparse(held) } else { 0.0 };
        let run = 8.0 * lines * (arrays * r + 2.0) + own_v;
        let [matrix, batch, run] = [matrix + 2e4, batch, run].map(|bytes| bytes as u64);
        Footprint { slots, expands, matrix, batch, run }
    }
}
