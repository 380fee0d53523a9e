//! Plain least squares, X = Q⁺C, for the factor of semi-NMF that may have any sign (Ding, Li and
//! Jordan, "Convex and semi-nonnegative matrix factorizations").

use ndarray::Array2;

use super::{Budget, Nnls};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, WideMatrix, multiply, symmetric_eigen};

pub struct Unconstrained;

impl<T: Real> Nnls<T> for Unconstrained {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, _: &Budget) -> u64 {
        solve_unconstrained(sub, x);
        1
    }
}

pub fn solve_unconstrained<T: Real>(sub: &Subproblem<T>, x: &mut WideMatrix<T>) {
    // With a unit diagonal, a small component is not mistaken for a dependent one.
    let scale = sub.q.diag().mapv(|q| if q > 0.0 { q.sqrt().recip() } else { 0.0 });
    let scaled =
        |q: &Array2<f64>| Array2::from_shape_fn(q.dim(), |(i, j)| scale[i] * q[[i, j]] * scale[j]);
    // If Q is not finite, X is left as it is. The fit then fails when it is next measured.
    let Some((values, vectors)) = symmetric_eigen(&scaled(&sub.q)) else { return };
    let noise = 100.0 * T::epsilon().wide() * values[values.len() - 1];
    let inverted = values.mapv(|value| if value > noise { value.recip() } else { 0.0 });
    multiply(
        &WideMatrix::from_array(&scaled(&(&vectors * &inverted).dot(&vectors.t()))),
        &sub.c,
        x,
    );
}
