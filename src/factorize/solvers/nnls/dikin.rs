//! The reduced quadratic model with the ellipsoid diagonal: x ← x − D⁻¹g, for the D of least trace
//! such that D − Q is positive definite and Dx − g is positive.
//!
//! Chu et al. 2004, section 3.2.2: (3.13) with the D of Algorithm 3.2.

use ndarray::Array2;

use super::Budget;
use super::cholesky::Cholesky;
use super::columns::{Column, ColumnMethod, dot, row};

/// The share of a full Dikin step that is taken, since a full one can land on the boundary.
const DAMPING: f64 = 0.9;
const MOST_DIKIN_STEPS: usize = 100;
/// The trace is small enough once a step would lower it by less than this share of the smallest d.
const SETTLED: f64 = 0.01;
/// The barrier keeps Dx − g positive, so a step never takes a variable all the way to zero. One
/// that shrinks to this share of its value or less is set to zero.
const REACHED_BOUND: f64 = 0.02;

pub struct Dikin;

struct Workspace {
    matrix: Array2<f64>,
    factor: Cholesky,
    hessian: Array2<f64>,
}

impl Workspace {
    /// Algorithm 3.2 over the `free` variables. `lowest` is the bound that Dx − g > 0 puts on each
    /// d.
    fn least_diagonal(
        &mut self,
        q: &Array2<f64>,
        free: &[bool],
        lowest: &[f64],
        budget: &Budget,
    ) -> Vec<f64> {
        let rank = q.nrows();
        let indices = || (0..rank).filter(|&i| free[i]);
        // The paper starts from "a sufficiently large scalar matrix". The row sums bound Q's
        // eigenvalues.
        let large =
            indices().map(|i| row(q, i).iter().sum::<f64>().max(lowest[i])).fold(0.0, f64::max);
        let (mut d, mut feasible) = (vec![2.0 * large; rank], vec![2.0 * large; rank]);
        let [mut unit, mut step] = [(); 2].map(|()| vec![0.0; rank]);
        let ones = vec![1.0; rank];
        for _ in (0..MOST_DIKIN_STEPS).take_while(|_| !budget.halt.requested()) {
            self.matrix.zip_mut_with(q, |entry, q| *entry = -q);
            indices().for_each(|i| self.matrix[[i, i]] += d[i]);
            if !self.factor.factorize(&self.matrix, |i| free[i]) {
                break;
            }
            feasible.copy_from_slice(&d);
            // (3.21).
            for i in indices() {
                unit[i] = 1.0;
                self.factor.solve(&unit, &mut step);
                unit[i] = 0.0;
                indices().for_each(|j| self.hessian[[i, j]] = step[j] * step[j]);
                self.hessian[[i, i]] += d[i].powi(-2) + (d[i] - lowest[i]).powi(-2);
            }
            self.factor.factorize(&self.hessian, |i| free[i]);
            self.factor.solve(&ones, &mut step);
            let gain = dot(&ones, &step).sqrt();
            if gain.is_nan()
                || gain <= SETTLED * indices().map(|i| d[i]).fold(f64::INFINITY, f64::min)
            {
                break;
            }
            indices().for_each(|i| d[i] -= DAMPING * step[i] / gain);
        }
        feasible
    }
}

impl ColumnMethod for Dikin {
    fn solve_columns(&self, q: &Array2<f64>, columns: &mut [Column], budget: &Budget) -> u64 {
        let rank = q.nrows();
        let mut space =
            Workspace { matrix: q.clone(), factor: Cholesky::new(rank), hessian: q.clone() };
        let (mut g, mut total) = (vec![0.0; rank], 0);
        for column in columns {
            let mut k = 0;
            while budget.allows(k, column.gradient(q, &mut g)) {
                let x = &mut column.x;
                // Where x is as good as zero and g is positive, no finite d is feasible.
                let free: Vec<bool> =
                    (0..rank).map(|i| q[[i, i]] > 0.0 && g[i] < 1e6 * q[[i, i]] * x[i]).collect();
                let lowest: Vec<f64> = (0..rank).map(|i| g[i] / x[i]).collect();
                let d = space.least_diagonal(q, &free, &lowest, budget);
                for i in 0..rank {
                    let next = if free[i] { x[i] - g[i] / d[i] } else { 0.0 };
                    x[i] = if next > REACHED_BOUND * x[i] { next } else { 0.0 };
                }
                k += 1;
            }
            total += k;
        }
        total
    }
}
