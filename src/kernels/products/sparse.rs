//! Products with a sparse V, in time proportional to its entries.

use std::hint::select_unpredictable;
use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::bands::Band;
use super::ratio::{Ratio, RatioSums};
use super::reading::read_scaled;
use super::sampled::Sampled;
use crate::kernels::cores::{Disjoint, MAX_TASKS, parallel_chunks};
use crate::kernels::line::{LANES, Line};
use crate::kernels::panels::Panels;
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::simd::{dispatch, prefetch};
use crate::kernels::transpose::transpose;
use crate::matrix::{Sparse, with_values};

/// The columns of `a` one after another, each padded with zeros to whole cache lines.
pub(super) struct Columns<T> {
    pub values: Scratch<T>,
    pub stride: usize,
}

impl<T: Real> Columns<T> {
    pub fn of(a: &Panels<T>) -> Self {
        Self::of_panels(a, 0..a.panel_count())
    }

    fn of_panels(a: &Panels<T>, panels: Range<usize>) -> Self {
        let rank = a.rows();
        let stride = rank.next_multiple_of(64 / size_of::<T>());
        let mut values = Scratch::new(panels.len() * LANES * stride);
        parallel_chunks(
            &mut values,
            LANES * stride,
            8 * stride * LANES * panels.len(),
            |panel, out| {
                if stride > rank {
                    out.fill(T::zero());
                }
                transpose(
                    (bytemuck::cast_slice(a.panel(panels.start + panel)), LANES),
                    (out, stride),
                    rank,
                    LANES,
                );
            },
        );
        Self { values, stride }
    }
}

/// Column j of `out` = Σ v_ji · column i of `a`, with V multiplied by `scale` and divided as
/// `ratio` says.
pub(super) fn product<T: Real>(
    bands: &[Band],
    scale: f64,
    a: &Panels<T>,
    ratio: Option<Ratio<T>>,
    out: &mut Panels<T>,
) -> RatioSums {
    let mut sums = RatioSums::default();
    for Band { first, entries } in bands {
        let columns = Columns::of_panels(a, first / LANES..(first + entries.cols).div_ceil(LANES));
        sums +=
            band_product(entries, scale, (&columns.values, columns.stride), ratio, *first > 0, out);
    }
    sums
}

fn band_product<T: Real>(
    v: &Sparse,
    scale: f64,
    (a, stride): (&[T], usize),
    ratio: Option<Ratio<T>>,
    add: bool,
    out: &mut Panels<T>,
) -> RatioSums {
    let (rank, panels) = (out.rows(), out.panel_count());
    // Tasks get equal shares of the entries, counting a few for writing each column.
    let work_before = |panel: usize| v.starts[(panel * LANES).min(v.rows())] + 8 * LANES * panel;
    let tasks = panels.min(MAX_TASKS);
    let first_panel = |task: usize| {
        let (mut low, mut high) = (0, panels);
        while low < high {
            let middle = low.midpoint(high);
            if work_before(middle) * tasks < work_before(panels) * task {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    };
    let out = Disjoint::new(&mut out.lines);
    let mut partial = [RatioSums::default(); MAX_TASKS];
    parallel_chunks(&mut partial[..tasks], 1, 4 * stride * work_before(panels), |task, sums| {
        let panels = first_panel(task)..first_panel(task + 1);
        // SAFETY: `first_panel` never decreases, so the tasks' panels do not overlap.
        let out = unsafe { out.part(panels.start * rank..panels.end * rank) };
        sums[0] = dispatch(Gather { v, scale, a, stride, rank, panels, ratio, add, out });
    });
    let mut total = RatioSums::default();
    partial.into_iter().for_each(|sums| total += sums);
    total
}

struct Gather<'a, T> {
    v: &'a Sparse,
    scale: f64,
    a: &'a [T],
    stride: usize,
    rank: usize,
    panels: Range<usize>,
    ratio: Option<Ratio<'a, T>>,
    add: bool,
    out: &'a mut [Line<T>],
}

impl<T: Real> WithSimd for Gather<'_, T> {
    type Output = RatioSums;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> RatioSums {
        let Self { v, scale, rank, stride, .. } = self;
        let lanes = size_of::<T::Register<S>>() / size_of::<T>();
        let (a, pitch) = (bytemuck::cast_slice::<T, T::Register<S>>(self.a), stride / lanes);
        let registers = rank.div_ceil(lanes);
        let mut term = Scratch::<Line<T>>::new(rank);
        let mut upright = Scratch::<T>::new(LANES * stride);
        let mut ratio_sums = RatioSums::default();
        for (panel, out) in self.panels.zip(self.out.chunks_exact_mut(rank)) {
            let rows = panel * LANES..v.rows().min((panel + 1) * LANES);
            let entries = v.starts[rows.start]..v.starts[rows.end];
            let (starts, indices) = (&v.starts[rows.start..=rows.end], &v.indices[entries.clone()]);
            let mut weights = Scratch::<Line<T>>::new(entries.len() / LANES + 1);
            weights[entries.len() / LANES] = Line::zero();
            read_scaled::<T>(
                &v.values,
                entries.clone(),
                scale,
                bytemuck::cast_slice_mut(&mut weights),
            );
            if let Some(ratio) = &self.ratio {
                let mut fitted = Scratch::<Line<T>>::new(weights.len());
                fitted[entries.len() / LANES] = Line::zero();
                upright.fill(T::zero());
                transpose(
                    (bytemuck::cast_slice(ratio.x.panel(panel)), LANES),
                    (&mut upright, stride),
                    rank,
                    LANES,
                );
                let (x, y) = (&*upright, bytemuck::cast_slice_mut(&mut fitted));
                Sampled { starts, indices, a: self.a, x, rank, stride, y }.run();
                ratio_sums += ratio.divide(&weights, &mut fitted);
                weights = fitted;
            }
            upright[rows.len() * stride..].fill(T::zero());
            let sums: &mut [T::Register<S>] = bytemuck::cast_slice_mut(&mut upright);
            let width = v.values.width();
            let ahead =
                with_values!(&v.values, values => values.as_ptr().wrapping_add(entries.end).cast());
            let terms = Terms {
                starts,
                indices,
                weights: bytemuck::cast_slice::<_, T>(&weights),
                ahead: (ahead, width),
                pitch,
            };
            for first in (0..registers).step_by(8) {
                let (a, sums) = (&a[first..], &mut sums[first..]);
                match registers - first {
                    1 => terms.add_up::<S, 1, 4>(simd, a, sums),
                    2 => terms.add_up::<S, 2, 4>(simd, a, sums),
                    3 => terms.add_up::<S, 3, 2>(simd, a, sums),
                    4 => terms.add_up::<S, 4, 2>(simd, a, sums),
                    5 => terms.add_up::<S, 5, 1>(simd, a, sums),
                    6 => terms.add_up::<S, 6, 1>(simd, a, sums),
                    7 => terms.add_up::<S, 7, 1>(simd, a, sums),
                    _ => terms.add_up::<S, 8, 1>(simd, a, sums),
                }
            }
            let target = if self.add { &mut term[..] } else { &mut *out };
            transpose((&upright, stride), (bytemuck::cast_slice_mut(target), LANES), LANES, rank);
            if self.add {
                for (sum, &term) in out.iter_mut().zip(&*term) {
                    *sum += term;
                }
            }
        }
        ratio_sums
    }
}

/// The entries of one panel's rows of V.
struct Terms<'a, T> {
    starts: &'a [usize],
    indices: &'a [u32],
    weights: &'a [T],
    /// The next panel's values, to be fetched meanwhile, and the bytes of one.
    ahead: (*const u8, usize),
    /// Registers from one column of A, or of the result, to the next.
    pitch: usize,
}

impl<T: Real> Terms<'_, T> {
    /// For each row, sums `WIDTH` registers of its columns of A, in `WAYS` chains to hide latency.
    #[inline(always)]
    fn add_up<S: Simd, const WIDTH: usize, const WAYS: usize>(
        &self,
        simd: S,
        a: &[T::Register<S>],
        out: &mut [T::Register<S>],
    ) {
        let Self { starts, indices, weights, ahead, pitch } = *self;
        let last_start = a.len().checked_sub(WIDTH).expect("a whole column");
        for (row, span) in starts.windows(2).enumerate() {
            let (mut at, end) = (span[0] - starts[0], span[1] - starts[0]);
            let (indices, weights) = (&indices[..end], &weights[..end]);
            let mut sums = [[T::splat(simd, T::zero()); WIDTH]; WAYS];
            macro_rules! add {
                ($way:expr, $index:expr, $weight:expr) => {
                    let start = $index as usize * pitch;
                    assert!(start <= last_start);
                    // SAFETY: just checked. Slicing would check both ends, in the hottest loop.
                    let column = unsafe { a.get_unchecked(start..start + WIDTH) };
                    for register in 0..WIDTH {
                        let sum = &mut sums[$way][register];
                        *sum = T::fma(simd, T::splat(simd, $weight), column[register], *sum);
                    }
                };
            }
            let groups =
                indices[at..].as_chunks::<WAYS>().0.iter().zip(weights[at..].as_chunks::<WAYS>().0);
            for (indices, weights) in groups {
                prefetch(ahead.0.wrapping_add(at * ahead.1));
                prefetch(indices.as_ptr().wrapping_add(256).cast());
                for way in 0..WAYS {
                    add!(way, indices[way], weights[way]);
                }
                at += WAYS;
            }
            // Rows are short, so the rest is padded with zeros and not left to a mispredicted loop.
            if end > 0 {
                for way in 0..WAYS - 1 {
                    let (entry, counts) = ((at + way).min(end - 1), at + way < end);
                    add!(
                        way,
                        indices[entry],
                        select_unpredictable(counts, weights[entry], T::zero())
                    );
                }
            }
            for (register, out) in out[row * pitch..][..WIDTH].iter_mut().enumerate() {
                *out = sums[0][register];
                for way in &sums[1..] {
                    *out = T::plus(simd, *out, way[register]);
                }
            }
        }
    }
}
