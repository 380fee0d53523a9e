//! V as the solvers see it: scaled to a largest entry of one, and ready to be multiplied.

use std::ops::Range;

use super::bands::{Band, bands};
use super::cores::{parallel_chunks, part};
use super::dense::DenseOperand;
use super::ratio::{Ratio, RatioSums};
use super::simd::vectorized;
use super::{LANES, Line, Panels, Real, ratio, sparse};
use crate::matrix::{Matrix, Values, with_values};

/// Which factor a product is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// A·Vᵀ, which has the shape of Wᵀ.
    W,
    /// A·V, which has the shape of H.
    H,
}

/// V divided by its largest entry, so that its units cannot affect a fit or overflow `f32`.
/// The division happens as the numbers are read; V itself is not copied.
pub struct Scaled<'a> {
    pub matrix: &'a Matrix,
    /// The largest magnitude in V.
    pub unit: f64,
    pub sum: f64,
    pub norm_squared: f64,
    /// A sparse V as each side's product reads it.
    bands: Option<[Vec<Band<'a>>; 2]>,
}

impl<'a> Scaled<'a> {
    /// V must have an entry that is not zero. `rank` is the height of the products to come.
    pub fn new(matrix: &'a Matrix, rank: usize) -> Self {
        Self::in_units(matrix, largest(matrix.values()), rank)
    }

    pub fn in_units(matrix: &'a Matrix, unit: f64, rank: usize) -> Self {
        let values = matrix.values();
        let [sum, norm_squared] = sums(values, unit.recip());
        let bands = match matrix {
            Matrix::Dense(_) => None,
            Matrix::Sparse(sparse) => {
                Some([Side::W, Side::H].map(|side| bands(sparse, side, rank)))
            }
        };
        Self { matrix, unit, sum, norm_squared, bands }
    }

    /// The length of a row of Wᵀ or of H.
    pub fn width(&self, side: Side) -> usize {
        match side {
            Side::W => self.matrix.shape().0,
            Side::H => self.matrix.shape().1,
        }
    }
}

/// Writes `scale` times the numbers in `range` to the start of `out`.
#[inline(always)]
pub(super) fn read_scaled<T: Real>(
    values: &Values,
    range: Range<usize>,
    scale: f64,
    out: &mut [T],
) {
    with_values!(values, values => {
        for (out, &value) in out.iter_mut().zip(&values[range]) {
            *out = scaled(value, scale);
        }
    });
}

/// [`read_scaled`] for a whole line.
#[inline(always)]
pub(super) fn read_line<T: Real>(values: &Values, start: usize, scale: f64) -> Line<T> {
    with_values!(values, values => {
        Line(*values[start..].first_chunk().expect("a whole line")).map(|value| scaled(value, scale))
    })
}

#[inline(always)]
fn scaled<N: Real, T: Real>(value: N, scale: f64) -> T {
    let scaled = T::of(value.wide() * scale);
    // A missing cell, which is NaN, reads as zero too.
    if scaled.abs() >= T::TINY { scaled } else { T::zero() }
}

/// Folds each of 16 parts of the numbers into lines, in parallel. Zeros pad the last line.
#[inline(always)]
fn fold<const S: usize>(
    values: &Values,
    add: impl Fn(&mut [Line<f64>; S], Line<f64>) + Sync,
) -> [[Line<f64>; S]; 16] {
    let mut partial = [[Line::zero(); S]; 16];
    parallel_chunks(&mut partial, 1, 4 * values.len(), |task, slot| {
        let mine = part(values.len(), 16, task);
        vectorized!(|| with_values!(values, values => {
            let (lines, rest) = values[mine].as_chunks::<LANES>();
            let mut last = Line::zero();
            last.0[..rest.len()].copy_from_slice(rest);
            for line in lines.iter().chain([&last.0]) {
                add(&mut slot[0], Line(*line).map(|value| if value.is_nan() { 0.0 } else { value.wide() }));
            }
        }));
    });
    partial
}

fn largest(values: &Values) -> f64 {
    let parts = fold(
        values,
        #[inline(always)]
        |[max], line| *max = max.with(line, |a, b| if b.abs() > a { b.abs() } else { a }),
    );
    parts.iter().flat_map(|[max]| max.0).fold(0.0, f64::max)
}

/// The sum of the scaled numbers, and of their squares.
fn sums(values: &Values, scale: f64) -> [f64; 2] {
    let parts = fold(
        values,
        #[inline(always)]
        |[sum, squares], line| {
            *sum += line * scale;
            *squares += (line * scale).squared();
        },
    );
    [0, 1].map(|at| parts.iter().map(|part| part[at].sum()).sum())
}

/// Multiplies by a scaled V, dense or sparse, in precision `T`.
pub struct Operand<'a, T> {
    pub v: &'a Scaled<'a>,
    dense: Option<[DenseOperand<'a, T>; 2]>,
}

/// A packed copy of V is always affordable below this many bytes.
const SMALL_COPY: usize = 32 << 20;

impl<'a, T: Real> Operand<'a, T> {
    /// For many products: packs a dense V, in about as much memory again as it takes in `f64`.
    pub fn packed(v: &'a Scaled<'a>) -> Self {
        let mut operand = Self::streamed(v);
        if let Some([for_w, for_h]) = &mut operand.dense {
            let (rows, cols) = v.matrix.shape();
            let budget = (rows * cols * 9).max(2 * SMALL_COPY);
            // W's side first, because reading it unpacked takes a transposition.
            let mut spent = 0;
            for side in [for_w, for_h] {
                if spent + side.packed_bytes() <= budget {
                    spent += side.packed_bytes();
                    side.pack();
                }
            }
        }
        operand
    }

    /// For a few products: reads V where it lies.
    pub fn streamed(v: &'a Scaled<'a>) -> Self {
        let dense = match v.matrix {
            Matrix::Dense(dense) => {
                Some([Side::W, Side::H].map(|side| DenseOperand::new(dense, v.unit.recip(), side)))
            }
            Matrix::Sparse(_) => None,
        };
        Self { v, dense }
    }

    /// `out` = A·Vᵀ for W's side, and A·V for H's.
    pub fn product(&self, side: Side, a: &Panels<T>, out: &mut Panels<T>) {
        assert_eq!((a.rows(), out.cols()), (out.rows(), self.v.width(side)));
        match (&self.dense, &self.v.bands) {
            (Some(sides), _) => sides[side as usize].product(a, out),
            (None, Some(bands)) => {
                sparse::product(&bands[side as usize], self.v.unit.recip(), a, None, out);
            }
            (None, None) => unreachable!("V is dense or sparse"),
        }
    }

    /// The product of [`Self::product`], with V divided cell by cell as `ratio` says.
    pub fn ratio_product(
        &self,
        side: Side,
        a: &Panels<T>,
        ratio: Ratio<T>,
        out: &mut Panels<T>,
    ) -> RatioSums {
        match (&self.dense, &self.v.bands) {
            (Some(sides), _) => ratio::dense(&sides[side as usize], a, ratio, out),
            (None, Some(bands)) => {
                sparse::product(&bands[side as usize], self.v.unit.recip(), a, Some(ratio), out)
            }
            (None, None) => unreachable!("V is dense or sparse"),
        }
    }
}
