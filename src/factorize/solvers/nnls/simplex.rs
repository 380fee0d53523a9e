//! The subproblem in which each column of X must sum to t, solved exactly by plain NNLS.
//!
//! Where Σx = t, the objective is ½xᵀQ'x plus a constant, for Q' = Q − (c1ᵀ + 1cᵀ)/t + κ·11ᵀ and
//! any κ. That form is homogeneous, so its minimum over the simplex lies on the same ray as the
//! minimum of ½xᵀQ'x − Σx over x ≥ 0. Q' is positive definite once κ exceeds cᵀQ⁻¹c/t².

use ndarray::Array2;

use super::Budget;
use super::bpp::Bpp;
use super::cholesky::Cholesky;
use super::columns::{Column, ColumnMethod, dot};

pub struct Simplex {
    pub total: f64,
}

impl ColumnMethod for Simplex {
    fn solve_columns(&self, q: &Array2<f64>, columns: &mut [Column], budget: &Budget) -> u64 {
        let (rank, total) = (q.nrows(), self.total);
        let (mut factor, mut free, mut iterations) = (Cholesky::new(rank), vec![0.0; rank], 0);
        factor.factorize(q, |_| true);
        for Column { c, x } in columns {
            factor.solve(c, &mut free);
            let kappa = dot(c, &free) / (total * total) + q.diag().sum() / rank as f64;
            let q =
                Array2::from_shape_fn(q.dim(), |(k, l)| q[[k, l]] - (c[k] + c[l]) / total + kappa);
            // Scaling the linear term only scales the solution. This `pull` is chosen so that the
            // current x solves the NNLS problem as it stands if it is already optimal.
            let pull = ndarray::aview1(x).dot(&q.dot(&ndarray::aview1(x))) / total;
            let (mut method, mut ray) =
                (Bpp::default(), [Column { c: vec![pull; rank], x: x.clone() }]);
            method.prepare(&q);
            iterations += method.solve_columns(&q, &mut ray, budget);
            let sum: f64 = ray[0].x.iter().sum();
            if sum > 0.0 {
                x.iter_mut().zip(&ray[0].x).for_each(|(x, ray)| *x = ray / sum * total);
            }
        }
        iterations
    }
}
