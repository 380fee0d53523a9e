//! The products with a scaled V, whether it is dense or sparse.

use super::dense::DenseOperand;
use super::ratio::{self, Ratio, RatioSums};
use super::scaled::Scaled;
use super::sparse;
use crate::kernels::panels::Panels;
use crate::kernels::real::Real;
use crate::kernels::side::Side;
use crate::matrix::Matrix;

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
            (Some(sides), _) => ratio::dense(Some(&sides[side as usize]), a, ratio, out),
            (None, Some(bands)) => {
                sparse::product(&bands[side as usize], self.v.unit.recip(), a, Some(ratio), out)
            }
            (None, None) => unreachable!("V is dense or sparse"),
        }
    }
}
