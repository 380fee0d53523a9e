//! X·Xᵀ and X·Yᵀ for short, wide X and Y.

use std::ops::Range;

use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::cores::{MAX_TASKS, parallel_chunks, part};
use super::real::Real;
use super::scratch::Scratch;
use super::sharing::sum_over;
use super::simd::dispatch;
use super::tile::with_height;
use super::vector::registers_per_vector;
use super::wide_matrix::WideMatrix;

/// The number of panels that are summed in working precision before the sum moves to `f64`. The
/// fit's error is a small difference between large sums that involve the Gram matrix, and short
/// runs keep it accurate enough in `f32`.
const RUN: usize = 16;
/// The number of rows of the result that one task computes, when the result is too tall for a
/// single task. It is a multiple of both block sizes, 3 and 4.
const BAND: usize = 12;

/// X·Xᵀ.
pub fn gram<T: Real>(x: &WideMatrix<T>) -> Array2<f64> {
    let mut gram = inner_products(x, x, true);
    for i in 0..x.rows() {
        (0..i).for_each(|j| gram[[j, i]] = gram[[i, j]]);
    }
    gram
}

/// X·Yᵀ.
pub fn cross<T: Real>(x: &WideMatrix<T>, y: &WideMatrix<T>) -> Array2<f64> {
    assert_eq!(x.cols(), y.cols());
    inner_products(x, y, false)
}

fn inner_products<T: Real>(x: &WideMatrix<T>, y: &WideMatrix<T>, only_lower: bool) -> Array2<f64> {
    let (height, width, panels) = (x.rows(), y.rows(), x.panel_count());
    // The columns are split into ranges, each of which sums into its own copy of the result. At a
    // high rank the copies are large, so there can be only a few.
    let most_splits = (500_000 / (height * width)).clamp(2, MAX_TASKS);
    let splits = panels.div_ceil(RUN).next_multiple_of(2).min(most_splits).min(panels);
    let band = if height > 4 * BAND + BAND / 2 && splits < MAX_TASKS / 2 { BAND } else { height };
    let bands = height.div_ceil(band);
    let mut partial = Scratch::<f64>::new(splits * bands * band * width);
    parallel_chunks(&mut partial, band * width, height * (width + 4) * x.cols(), |task, sums| {
        sums.fill(0.0);
        let (mine, top) = (part(panels, splits, task / bands), task % bands * band);
        for first in mine.clone().step_by(RUN) {
            let (panels, rows) = (first..mine.end.min(first + RUN), top..height.min(top + band));
            dispatch(Blocks { x, y, panels, rows, only_lower, sums });
        }
    });
    let (mut total, partial) = (vec![0.0; height * width], &*partial);
    parallel_chunks(&mut total, width, 4 * partial.len(), |row, total| {
        for sums in partial.chunks(bands * band * width) {
            total.iter_mut().zip(&sums[row * width..]).for_each(|(total, sum)| *total += sum);
        }
    });
    sum_over(x.sharing, &mut total);
    Array2::from_shape_vec((height, width), total).expect("it has that size")
}

/// One task's work: adds the contribution of some `panels` to some `rows` of the result.
struct Blocks<'a, T> {
    x: &'a WideMatrix<T>,
    y: &'a WideMatrix<T>,
    panels: Range<usize>,
    rows: Range<usize>,
    only_lower: bool,
    sums: &'a mut [f64],
}

impl<T: Real> Blocks<'_, T> {
    #[inline(always)]
    fn in_blocks<S: Simd, const SIDE: usize>(mut self, simd: S) {
        for top in self.rows.clone().step_by(SIDE) {
            with_height!(@ SIDE, SIDE.min(self.rows.end - top), ROWS, {
                for left in (0..if self.only_lower { top } else { self.y.rows() }).step_by(SIDE) {
                    self.block::<S, ROWS, SIDE, false>(simd, top, left);
                }
                if self.only_lower {
                    self.block::<S, ROWS, ROWS, true>(simd, top, top);
                }
            }, 1 2 3 4);
        }
    }

    /// Adds up one block of the result in registers. For a block on the `DIAGONAL`, only the lower
    /// triangle is computed.
    #[inline(always)]
    fn block<S: Simd, const ROWS: usize, const COLS: usize, const DIAGONAL: bool>(
        &mut self,
        simd: S,
        top: usize,
        left: usize,
    ) {
        let Self { x, y, ref panels, .. } = *self;
        let (height, width) = (x.rows(), y.rows());
        let [x, y] = [x, y].map(|m| &m.vectors[panels.start * m.rows()..panels.end * m.rows()]);
        let mut block = [[T::splat(simd, T::zero()); COLS]; ROWS];
        // Where a block extends past the right edge, it repeats the last column. The extra sums are
        // dropped below.
        let cols: [usize; COLS] = std::array::from_fn(|j| (left + j).min(width - 1));
        for (x, y) in x.chunks_exact(height).zip(y.chunks_exact(width)) {
            let x: &[_; ROWS] = x[top..].first_chunk().expect("a whole block");
            for register in 0..registers_per_vector::<T, S>() {
                for i in 0..ROWS {
                    let a = x[i].registers::<S>()[register];
                    for j in 0..COLS {
                        if !DIAGONAL || j <= i {
                            let b = y[cols[j]].registers::<S>()[register];
                            block[i][j] = T::fma(simd, a, b, block[i][j]);
                        }
                    }
                }
            }
        }
        let mut totals = [[T::zero(); COLS]; ROWS];
        for i in 0..ROWS {
            for j in 0..COLS {
                if !DIAGONAL || j <= i {
                    totals[i][j] = T::total(simd, block[i][j]);
                }
            }
        }
        for (row, totals) in (top - self.rows.start..).zip(totals) {
            for (col, total) in (left..width).zip(totals) {
                self.sums[row * width + col] += total.wide();
            }
        }
    }
}

impl<T: Real> WithSimd for Blocks<'_, T> {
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
