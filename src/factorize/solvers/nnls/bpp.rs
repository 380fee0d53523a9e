//! Block principal pivoting, of Kim and Park 2011; Chen's report, section III-C, Algorithm 3.
//!
//! As in the authors' program, F begins as the passive set of the current value, and columns with
//! the same F share a factorization.

use ndarray::Array2;

use super::active_set::{Pivoting, descent, solve_in_groups};
use super::cholesky::Cholesky;
use super::columns::{Column, ColumnMethod, solve_open_columns};
use super::passive_sets::{HIGHEST_RANK, solve_where_settled};
use super::{Budget, Nnls};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, WideMatrix};

const FULL_EXCHANGE_CHANCES: u32 = 3;
/// The weight of the pull that regularises a singular Q, relative to Q's diagonal.
const PROXIMITY: f64 = 1e-9;

struct Exchanges {
    /// F, the passive set.
    passive: Vec<bool>,
    /// α, the number of full exchanges that may still fail to reduce the infeasible variables.
    chances: u32,
    /// β, the smallest number of infeasible variables so far.
    fewest_infeasible: usize,
}

impl Pivoting for Exchanges {
    fn passive(&self) -> &[bool] {
        &self.passive
    }

    fn exchange(&mut self, q: &Array2<f64>, column: &mut Column, z: &[f64]) -> bool {
        // (III.14).
        let is_infeasible = |&i: &usize| match self.passive[i] {
            true => z[i] < 0.0,
            false => descent(q, &column.c, z, i).is_some(),
        };
        let mut infeasible: Vec<usize> = (0..z.len()).filter(is_infeasible).collect();
        if infeasible.is_empty() {
            column.x.copy_from_slice(z);
            return true;
        }
        if infeasible.len() < self.fewest_infeasible {
            (self.fewest_infeasible, self.chances) = (infeasible.len(), FULL_EXCHANGE_CHANCES);
        } else if self.chances >= 1 {
            self.chances -= 1;
        } else {
            infeasible.drain(..infeasible.len() - 1);
        }
        // (III.15).
        infeasible.into_iter().for_each(|i| self.passive[i] = !self.passive[i]);
        false
    }
}

#[derive(Default)]
pub struct Bpp {
    /// The method ends only if Q is positive definite. For a singular Q, this is Q plus a slight
    /// pull towards the current value, which picks one of the many solutions.
    regularised: Option<Array2<f64>>,
}

impl ColumnMethod for Bpp {
    fn prepare(&mut self, q: &Array2<f64>) {
        self.regularised = (!Cholesky::new(q.nrows()).factorize(q, |_| true))
            .then(|| q + Array2::from_diag(&q.diag()) * PROXIMITY);
    }

    fn solve_columns(&self, q: &Array2<f64>, columns: &mut [Column], budget: &Budget) -> u64 {
        if self.regularised.is_some() {
            for Column { c, x } in &mut *columns {
                (0..c.len()).for_each(|i| c[i] += PROXIMITY * q[[i, i]] * x[i]);
            }
        }
        solve_in_groups(self.regularised.as_ref().unwrap_or(q), columns, budget, |column| {
            Exchanges {
                passive: column.x.iter().map(|&x| x > 0.0).collect(),
                chances: FULL_EXCHANGE_CHANCES,
                fewest_infeasible: column.x.len() + 1,
            }
        })
    }
}

impl<T: Real> Nnls<T> for Bpp {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64 {
        if budget.is_met_by(sub, x) {
            return 0;
        }
        self.prepare(&sub.q);
        // First solve the columns that keep their passive set. That is skipped if X is zero, as at
        // the start of a projection, since hardly any column will keep an empty set.
        let open = (self.regularised.is_none() && x.rows() <= HIGHEST_RANK && x.max_abs() > 0.0)
            .then(|| solve_where_settled(sub, x));
        let is_open = |col| open.as_ref().is_none_or(|open| open.get(0, col) > 0.0);
        solve_open_columns(self, sub, x, is_open, budget)
    }
}
