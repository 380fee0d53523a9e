//! Products with a sparse V, in time proportional to its entries.
//!
//! Both can be had from V's rows as they lie. W's gathers from H for each row, and H's scatters
//! each row into its result. Gathering is quicker, so a small V is transposed for H's.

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

/// Up to this many entries, a transposed copy is always affordable. Tests need small
/// matrices to go the way of large ones.
const SMALL: usize = if cfg!(test) { 100_000 } else { 8 << 20 };
/// Fewer entries to a row of a band, or to a column of a split, cost more than they save.
const SHORTEST_RUN: usize = 32;
/// Where a scatter cannot be cut into so many tasks, the copy is made whatever its size.
const ENOUGH_TASKS: usize = if cfg!(test) { 6 } else { 64 };
/// With so many between two waits for each other, threads are seldom idle.
const TASKS_TO_A_THREAD: usize = if cfg!(test) { 2 } else { 16 };
/// The multiply-adds of a task that is worth its working memory.
const TASK: usize = 400_000;

/// How the products read a sparse V.
pub(super) struct Layout {
    bands: Bands,
    transposed: Option<(Sparse, Bands)>,
    /// Whether a scatter may be cut for the threads at hand, and so round as they happen to have it.
    pub may_split_by_threads: bool,
}

impl Layout {
    /// `rank` is the height of the products to come.
    pub fn new(v: &Sparse, rank: usize) -> Self {
        let count = Bands::count_for(v, rank, SHORTEST_RUN);
        let tasks = count * scatter_splits(v, count, 4 * rank * v.cols);
        if v.indices.len() > SMALL && tasks >= ENOUGH_TASKS {
            return Self::in_place(v, rank);
        }
        // A gather gains less from bands, since it writes nothing back.
        let bands = |v: &Sparse| Bands::new(v, Bands::count_for(v, rank, 2 * SHORTEST_RUN));
        let transposed = of_sparse(v);
        let transposed_bands = bands(&transposed);
        Self {
            bands: bands(v),
            transposed: Some((transposed, transposed_bands)),
            may_split_by_threads: false,
        }
    }

    /// Without a transposed copy.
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

    /// This side's product of `a` with V, which is multiplied by `scale` and divided as `ratio` says.
    /// `a` is one factor of this `rank`, or a stack of them.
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

/// Roughly the multiply-adds, at the speed of the dense products.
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
    // Bands are taken one after another, unless the result is too narrow for the cores.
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

/// Into how many parts the rows are split, each with its own copy of a result of so many bytes.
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
    // A few copies stay in the cache, where one for each split would be fresh memory.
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
