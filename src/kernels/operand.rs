//! V as the solvers see it: scaled to a largest entry of one, and ready to be multiplied.

use std::ops::Range;

use super::cores::{MAX_TASKS, parallel_chunks, part};
use super::dense::DenseOperand;
use super::simd::vectorized;
use super::{LANES, Line, Panels, RatioSums, Real, ratio, sparse};
use crate::matrix::{Matrix, Sparse, Values, with_values};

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
    /// The largest entry of V.
    pub unit: f64,
    pub sum: f64,
    pub norm_squared: f64,
    /// The columns of a sparse V, as rows.
    transposed: Option<Sparse>,
}

impl<'a> Scaled<'a> {
    /// V must have a positive entry, and none that is missing.
    pub fn new(matrix: &'a Matrix) -> Self {
        let values = matrix.values();
        let larger = |a: f64, b: f64| if b > a { b } else { a };
        let unit = fold(values, 1.0, |value| value, larger);
        let sum = fold(values, unit.recip(), |value| value, |a, b| a + b);
        let norm_squared = fold(values, unit.recip(), |value| value * value, |a, b| a + b);
        let transposed = match matrix {
            Matrix::Dense(_) => None,
            Matrix::Sparse(rows) => Some(sparse::transposed(rows)),
        };
        Self { matrix, unit, sum, norm_squared, transposed }
    }

    /// The length of a row of Wᵀ or of H.
    pub fn width(&self, side: Side) -> usize {
        match side {
            Side::W => self.matrix.shape().0,
            Side::H => self.matrix.shape().1,
        }
    }

    /// A sparse V with one row for each column of this side's factor.
    pub(super) fn sparse(&self, side: Side) -> Option<&Sparse> {
        match (side, self.matrix) {
            (Side::W, Matrix::Sparse(rows)) => Some(rows),
            _ => self.transposed.as_ref(),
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
        for (out, value) in out.iter_mut().zip(&values[range]) {
            let scaled = T::of(value.wide() * scale);
            *out = if scaled < T::TINY { T::zero() } else { scaled };
        }
    });
}

/// Combines `term` of every scaled number. Zero must be neutral.
fn fold(
    values: &Values,
    scale: f64,
    term: impl Fn(f64) -> f64 + Sync,
    combine: impl Fn(f64, f64) -> f64 + Sync,
) -> f64 {
    let len = values.len();
    let mut partial = [0.0; MAX_TASKS];
    parallel_chunks(&mut partial, 1, 4 * len, |task, slot| {
        let mine = part(len, MAX_TASKS, task);
        slot[0] = vectorized!(|| {
            with_values!(values, values => {
                let (lines, rest) = values[mine].as_chunks::<LANES>();
                let mut lanes = Line::zero();
                for &line in lines {
                    lanes = lanes.with(Line(line).map(|value| term(value.wide() * scale)), &combine);
                }
                let rest = rest.iter().map(|value| term(value.wide() * scale));
                lanes.0.into_iter().chain(rest).fold(0.0, &combine)
            })
        },);
    });
    partial.into_iter().fold(0.0, combine)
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
        match (&self.dense, self.v.sparse(side)) {
            (Some(sides), _) => sides[side as usize].product(a, out),
            (None, Some(lines)) => sparse::product(lines, self.v.unit.recip(), a, out),
            (None, None) => unreachable!("V is dense or sparse"),
        }
    }

    /// `out` = A·(V ./ Y) for H's side, where Y = AᵀX, and the same with Vᵀ for W's.
    pub fn ratio_product(
        &self,
        side: Side,
        a: &Panels<T>,
        x: &Panels<T>,
        out: &mut Panels<T>,
    ) -> RatioSums {
        match (&self.dense, self.v.sparse(side)) {
            (Some(sides), _) => ratio::dense(&sides[side as usize], a, x, out),
            (None, Some(lines)) => ratio::sparse(lines, self.v.unit.recip(), a, x, out),
            (None, None) => unreachable!("V is dense or sparse"),
        }
    }
}
