//! X·Xᵀ for a short, wide X.

use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::cores::{MAX_TASKS, parallel_chunks, part};
use super::line::{Line, registers_per_line};
use super::panels::Panels;
use super::real::Real;
use super::scratch::Scratch;
use super::simd::dispatch;

/// Panels summed in working precision before the sum moves to `f64`. Short sums keep the error
/// estimate, which subtracts this matrix from numbers of its own size, usable in `f32`.
const RUN: usize = 16;

pub fn gram<T: Real>(x: &Panels<T>) -> Array2<f64> {
    let (rank, panels) = (x.rows(), x.panel_count());
    // Each task holds a matrix of its own, so a high rank allows only a few.
    let most_tasks = (2_000_000 / (rank * rank)).clamp(2, MAX_TASKS);
    let tasks = panels.div_ceil(RUN).next_multiple_of(2).min(most_tasks).min(panels);
    let mut partial = Scratch::<f64>::new(tasks * rank * rank);
    parallel_chunks(&mut partial, rank * rank, rank * (rank + 4) * x.cols(), |task, sums| {
        sums.fill(0.0);
        let mine = part(panels, tasks, task);
        for lines in x.lines[mine.start * rank..mine.end * rank].chunks(RUN * rank) {
            dispatch(LowerTriangle { lines, rank, sums });
        }
    });
    let (total, others) = partial.split_at_mut(rank * rank);
    for sums in others.chunks(rank * rank) {
        total.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
    }
    Array2::from_shape_fn((rank, rank), |(i, j)| total[i.max(j) * rank + i.min(j)])
}

struct LowerTriangle<'a, T> {
    lines: &'a [Line<T>],
    rank: usize,
    sums: &'a mut [f64],
}

impl<T: Real> LowerTriangle<'_, T> {
    #[inline(always)]
    fn in_blocks<S: Simd, const SIDE: usize>(self, simd: S) {
        let Self { lines, rank, sums } = self;
        for top in (0..rank).step_by(SIDE) {
            for left in (0..=top).step_by(SIDE) {
                let mut block = [[T::splat(simd, T::zero()); SIDE]; SIDE];
                // A block that overhangs the edge repeats the last row, and drops those sums.
                let rows: [usize; SIDE] = std::array::from_fn(|i| (top + i).min(rank - 1));
                let cols: [usize; SIDE] = std::array::from_fn(|j| (left + j).min(rank - 1));
                for panel in lines.chunks_exact(rank) {
                    for register in 0..registers_per_line::<T, S>() {
                        for i in 0..SIDE {
                            let a = panel[rows[i]].registers::<S>()[register];
                            for j in 0..SIDE {
                                let b = panel[cols[j]].registers::<S>()[register];
                                block[i][j] = T::fma(simd, a, b, block[i][j]);
                            }
                        }
                    }
                }
                let mut totals = [[T::zero(); SIDE]; SIDE];
                for i in 0..SIDE {
                    for j in 0..SIDE {
                        totals[i][j] = T::total(simd, block[i][j]);
                    }
                }
                for (row, totals) in (top..rank).zip(totals) {
                    for (col, total) in (left..rank).zip(totals) {
                        sums[row * rank + col] += total.wide();
                    }
                }
            }
        }
    }
}

impl<T: Real> WithSimd for LowerTriangle<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if S::REGISTER_COUNT >= 32 {
            self.in_blocks::<S, 4>(simd);
        } else {
            self.in_blocks::<S, 3>(simd);
        }
    }
}
