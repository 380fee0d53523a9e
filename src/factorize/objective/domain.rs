//! The set in which a factor must lie, and projections onto it.

use serde::{Deserialize, Serialize};

use crate::kernels::{Real, WideMatrix, simplex};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Domain {
    Nonnegative,
    /// W of semi-NMF.
    AnySign,
    /// Nonnegative, and each row of X has this sum. For X = Wᵀ this is Chu's problem (4.1).
    RowSums(f64),
    /// Nonnegative, and each column of X has this sum.
    ColumnSums(f64),
}

impl Domain {
    pub fn has_sums(self) -> bool {
        matches!(self, Self::RowSums(_) | Self::ColumnSums(_))
    }

    /// Scales each row or column of a nonnegative `x` so that it has the required sum. One that is
    /// all zeros becomes uniform.
    pub fn rescale<T: Real>(self, x: &mut WideMatrix<T>) {
        match self {
            Self::Nonnegative | Self::AnySign => {}
            Self::RowSums(total) => {
                let (sums, even) = (x.row_sums(|x| x), total / x.cols() as f64);
                x.update(|k, _, x| if sums[k] > 0.0 { x / sums[k] * total } else { even });
            }
            Self::ColumnSums(total) => simplex::rescale(x, total),
        }
    }

    /// Sets `d` to P[X − step·G] − X, where P projects on this domain. It does nothing unless the
    /// domain constrains sums.
    pub fn direction<T: Real>(
        self,
        x: &WideMatrix<T>,
        g: &WideMatrix<T>,
        step: f64,
        d: &mut WideMatrix<T>,
    ) {
        d.copy_from(g);
        self.on_columns(x, d, |x, d, total| simplex::direction(x, d, step, total));
    }

    /// Returns the norm of the gradient `g`, projected on the feasible directions at `x`. The
    /// caller passes as `squares` the squared norm of the projection for X ≥ 0 alone. If sums are
    /// constrained, `g` is changed as [`simplex::reduce_gradient`] describes.
    pub fn gradient_norm<T: Real>(
        self,
        x: &WideMatrix<T>,
        g: &mut WideMatrix<T>,
        squares: f64,
    ) -> f64 {
        match self {
            Self::Nonnegative => squares.sqrt(),
            Self::AnySign => g.norm(),
            Self::RowSums(_) | Self::ColumnSums(_) => {
                self.on_columns(x, g, |x, g, _| simplex::reduce_gradient(x, g)).sqrt()
            }
        }
    }

    /// Calls `f` with `x`, `out` and the required sum. The matrices are transposed if necessary, so
    /// that `f` always sees the constraint on the columns. `f` is not called if the domain does not
    /// constrain sums.
    fn on_columns<T: Real, R: Default>(
        self,
        x: &WideMatrix<T>,
        out: &mut WideMatrix<T>,
        f: impl FnOnce(&WideMatrix<T>, &mut WideMatrix<T>, f64) -> R,
    ) -> R {
        let transposed =
            |x: &WideMatrix<T>| WideMatrix::from_fn(x.cols(), x.rows(), |col, k| x.get(k, col));
        match self {
            Self::Nonnegative | Self::AnySign => R::default(),
            Self::ColumnSums(total) => f(x, out, total),
            Self::RowSums(total) => {
                let mut turned = transposed(out);
                let result = f(&transposed(x), &mut turned, total);
                *out = transposed(&turned);
                result
            }
        }
    }
}
