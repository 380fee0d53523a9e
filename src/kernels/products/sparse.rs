//! Products with a sparse V, in time proportional to its entries.
//!
//! Both products can be formed from V's rows as they are stored. W's product *gathers*: for each
//! row, it adds up the columns of H that the row's entries select. H's product *scatters*: it adds
//! each entry's term to the column of the result that the entry selects. Gathering is quicker, so
//! for H's product a small V is transposed and then gathered from.

use super::bands::Bands;
use super::columns::Columns;
use super::ratio::{Ratio, RatioSums};
use super::reading::rows_by_work;
use super::splits::{in_splits, in_waves};
use super::terms::{Source, Terms};
use super::transposed::of_sparse;
use crate::kernels::cores::{MAX_TASKS, parallel_map, tasks_for, threads};
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::side::Side;
use crate::kernels::simd::vectorized;
use crate::kernels::vector::{LANES, Vector};
use crate::kernels::wide_matrix::WideMatrix;
use crate::matrix::Sparse;

/// A V of up to this many entries always gets a transposed copy. Tests lower the limit, so that
/// small matrices take the same path as large ones.
const SMALL: usize = if cfg!(test) { 100_000 } else { 8 << 20 };
/// The fewest entries that an average row should have in a band, or an average column in a split.
/// With fewer, the bands or splits cost more than they save.
const SHORTEST_RUN: usize = 32;
/// If a scatter cannot be cut into this many tasks, V gets a transposed copy whatever its size.
const ENOUGH_TASKS: usize = if cfg!(test) { 6 } else { 64 };
/// The number of a scatter's tasks for each thread in one wave. The threads wait for each other at
/// the end of a wave, and with this many tasks they are seldom idle.
const TASKS_TO_A_THREAD: usize = if cfg!(test) { 2 } else { 16 };
/// The fewest multiply-adds for which a task is worth setting up its working memory.
const TASK: usize = 400_000;

/// How the products read a sparse V.
pub(super) struct Layout {
    bands: Bands,
    transposed: Option<(Sparse, Bands)>,
    /// Whether a scatter may choose its number of splits by the number of threads. The rounding
    /// then depends on that number.
    pub may_split_by_threads: bool,
}

impl Layout {
    /// Chooses the layout for products with factors of this `rank`.
    pub fn new(v: &Sparse, rank: usize) -> Self {
        let count = Bands::count_for(v, rank, SHORTEST_RUN);
        let tasks = count * scatter_splits(v, count, 4 * rank * v.cols);
        if v.indices.len() > SMALL && tasks >= ENOUGH_TASKS {
            return Self::in_place(v, rank);
        }
        // A gather gains less from bands than a scatter does, since it only reads the factor. So
        // its rows must have more entries in each band.
        let bands = |v: &Sparse| Bands::new(v, Bands::count_for(v, rank, 2 * SHORTEST_RUN));
        let transposed = of_sparse(v);
        let transposed_bands = bands(&transposed);
        Self {
            bands: bands(v),
            transposed: Some((transposed, transposed_bands)),
            may_split_by_threads: false,
        }
    }

    /// Makes a layout without a transposed copy, in which H's product scatters.
    pub fn in_place(v: &Sparse, rank: usize) -> Self {
        let bands = Bands::new(v, Bands::count_for(v, rank, SHORTEST_RUN));
        Self { bands, transposed: None, may_split_by_threads: false }
    }

    pub fn bytes(&self) -> usize {
        let copy = |(v, bands): &(Sparse, Bands)| {
            v.indices.len() * (4 + v.values.width()) + size_of_val(&v.starts[..]) + bands.bytes()
        };
        self.bands.bytes() + self.transposed.as_ref().map_or(0, copy)
    }

    /// Forms this side's product of `a` with V. V's entries are multiplied by `scale`, and divided
    /// as `ratio` says. `a` is one factor of this `rank`, or several such factors stacked.
    pub fn product<T: Real>(
        &self,
        (v, scale, can_defer_scale): (&Sparse, f64, bool),
        side: Side,
        (a, rank): (&WideMatrix<T>, usize),
        ratio: Option<Ratio<T>>,
        out: &mut WideMatrix<T>,
    ) -> RatioSums {
        let source = Source { v, bands: &self.bands, scale, can_defer_scale, rank };
        match (side, &self.transposed) {
            (Side::W, _) => gather(source, a, ratio, out),
            (Side::H, Some((v, bands))) => gather(Source { v, bands, ..source }, a, ratio, out),
            (Side::H, None) => scatter(source, self.may_split_by_threads, a, ratio, out),
        }
    }
}

/// Roughly the time of a product, as the number of multiply-adds that a dense product would do in
/// that time.
fn cost(v: &Sparse, rank: usize) -> usize {
    4 * rank.next_multiple_of(16) * (v.indices.len() + 8 * v.rows())
}

/// Column i of `out` = Σ v_ij · column j of `a`.
fn gather<T: Real>(
    source @ Source { v, bands, .. }: Source,
    a: &WideMatrix<T>,
    ratio: Option<Ratio<T>>,
    out: &mut WideMatrix<T>,
) -> RatioSums {
    let (rank, panels) = (out.rows(), out.panel_count());
    // The bands are taken one after another. If the result has too few panels to keep the cores
    // busy, several bands are taken together, each into its own copy of the result.
    let together = bands.count.min(MAX_TASKS.div_ceil(panels));
    let cost = cost(v, rank) / bands.count;
    let groups = tasks_for(cost, TASK).min(MAX_TASKS / together).min(panels);
    in_splits(out, together, |copies| {
        let mut total = RatioSums::default();
        for first in (0..bands.count).step_by(together) {
            let count = together.min(bands.count - first);
            let left = bands.panels(v, first).start;
            let far = Columns::of_panels(a, left..bands.panels(v, first + count - 1).end);
            let (far, stride) = (&*far.values, far.stride);
            let partial = parallel_map(count * groups, count * cost, |task| {
                let (split, panels) =
                    (task / groups, rows_by_work(v, LANES, groups, task % groups));
                let far = &far[(bands.panels(v, first + split).start - left) * LANES * stride..];
                // SAFETY: each task has its own panels of its own split.
                let out = unsafe { copies.panels(split, panels.clone()) };
                let (mut near, mut term) =
                    (Columns::zeros(rank, 1), Scratch::<Vector<T>>::new(rank));
                let mut sums = RatioSums::default();
                for (panel, out) in panels.zip(out.chunks_exact_mut(rank)) {
                    let mut terms = Terms::new(source, first + split, panel, stride);
                    if let Some(ratio) = &ratio {
                        near.load(ratio.x.panel(panel));
                        sums += terms.divide(ratio, &near.values, far);
                    }
                    terms.gather(&mut near.values, far);
                    if first == 0 {
                        near.store(0, out);
                    } else {
                        near.store(0, &mut term);
                        vectorized!(|| for (sum, &term) in out.iter_mut().zip(&*term) {
                            *sum += term;
                        });
                    }
                }
                sums
            });
            total += partial.iter().sum();
        }
        total
    })
}

/// The number of splits into which a scatter divides V's rows. Each split needs its own copy of the
/// result, which takes this many `bytes`.
fn scatter_splits(v: &Sparse, bands: usize, bytes: usize) -> usize {
    let entries = v.indices.len();
    let affordable = (4 * entries / bytes).min(entries / (SHORTEST_RUN * v.cols));
    affordable.min(MAX_TASKS / bands).clamp(1, v.rows().div_ceil(LANES))
}

/// Column j of `out` = Σ v_ij · column i of `a`.
fn scatter<T: Real>(
    source @ Source { v, bands, .. }: Source,
    may_split_by_threads: bool,
    a: &WideMatrix<T>,
    ratio: Option<Ratio<T>>,
    out: &mut WideMatrix<T>,
) -> RatioSums {
    let rank = out.rows();
    let splits = scatter_splits(v, bands.count, size_of::<T>() * source.rank * v.cols);
    // The splits are done in waves that reuse a few copies of the result. Those stay in the cache,
    // whereas a copy for every split would be fresh memory.
    let (at_once, mut total) =
        ((TASKS_TO_A_THREAD * threads()).div_ceil(bands.count), RatioSums::default());
    let splits = if may_split_by_threads { splits.min(at_once) } else { splits };
    in_waves(out, splits, at_once, |wave, copies| {
        let cost = cost(v, rank) / splits * wave.len();
        let partial = parallel_map(wave.len() * bands.count, cost, |task| {
            let (split, band) = (wave.start + task / bands.count, task % bands.count);
            let mine = bands.panels(v, band);
            let x = ratio.map(|ratio| (ratio, Columns::of_panels(ratio.x, mine.clone())));
            let (mut near, mut far) = (Columns::zeros(rank, 1), Columns::zeros(rank, mine.len()));
            let mut sums = RatioSums::default();
            for panel in rows_by_work(v, LANES, splits, split) {
                let mut terms = Terms::new(source, band, panel, far.stride);
                near.load(a.panel(panel));
                if let Some((ratio, x)) = &x {
                    sums += terms.divide(ratio, &near.values, &x.values);
                }
                terms.scatter(&near.values, &mut far.values);
            }
            // SAFETY: each task has its own band of its own split.
            let out = unsafe { copies.panels(split, mine) };
            out.chunks_exact_mut(rank).enumerate().for_each(|(panel, out)| far.store(panel, out));
            sums
        });
        partial.iter().for_each(|&sums| total += sums);
    });
    total
}

#[cfg(test)]
pub fn is_scattered(v: &Sparse, rank: usize) -> bool {
    Layout::new(v, rank).transposed.is_none()
}
