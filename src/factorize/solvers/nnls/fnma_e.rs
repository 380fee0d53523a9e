//! FNMAᴱ, the projected quasi-Newton method of Kim, Sra and Dhillon 2007, column by column;
//! Chen's report, (III.9) and (III.10).

use ndarray::Array2;

use super::Budget;
use super::columns::{Column, ColumnMethod, dot, row};

const HALVINGS: i32 = 30;
/// After a step length below this, the inverse Hessian D is reset. A step that is scaled by D can
/// be blocked by a variable that is almost at its bound, and a plain gradient step cannot.
const BLOCKED: f64 = 1e-3;

pub struct FnmaE {
    pub sigma: f64,
}

impl FnmaE {
    fn solve(&self, q: &Array2<f64>, column: &mut Column, budget: &Budget) -> u64 {
        let rank = q.nrows();
        // The identity, in Q's units.
        let identity = Array2::eye(rank) / q.diag().sum().max(f64::MIN_POSITIVE);
        let mut d = identity.clone();
        let [mut g, mut free, mut u, mut s, mut y] = [(); 5].map(|()| vec![0.0; rank]);
        let mut k = 0;
        while budget.allows(k, column.gradient(q, &mut g)) {
            k += 1;
            let x = &mut column.x;
            let is_fixed = |i: usize| x[i] == 0.0 && g[i] > 0.0;
            (0..rank).for_each(|i| free[i] = if is_fixed(i) { 0.0 } else { g[i] });
            (0..rank).for_each(|i| u[i] = if is_fixed(i) { 0.0 } else { dot(row(&d, i), &free) });
            // Armijo along the projection arc.
            let alpha = (0..HALVINGS).map(|halvings| 0.5_f64.powi(halvings)).find(|alpha| {
                (0..rank).for_each(|i| s[i] = (x[i] - alpha * u[i]).max(0.0) - x[i]);
                (0..rank).for_each(|i| y[i] = dot(row(q, i), &s));
                let slope = dot(&g, &s);
                slope < 0.0 && slope + 0.5 * dot(&s, &y) <= self.sigma * slope
            });
            if alpha.is_some() {
                (0..rank).for_each(|i| x[i] = (x[i] + s[i]).max(0.0));
            } else if d == identity {
                break;
            }
            if alpha.is_none_or(|alpha| alpha < BLOCKED) {
                d.assign(&identity);
            } else {
                // The fixed variables are not part of the problem that D is a model of.
                (0..rank).filter(|&i| free[i] == 0.0 && x[i] == 0.0).for_each(|i| y[i] = 0.0);
                bfgs(&mut d, &s, &y, &mut u);
            }
        }
        k
    }
}

/// The BFGS update of an inverse Hessian. `dy` is working space.
fn bfgs(d: &mut Array2<f64>, s: &[f64], y: &[f64], dy: &mut [f64]) {
    let sy = dot(s, y);
    if sy <= 1e-10 * (dot(s, s) * dot(y, y)).sqrt() {
        return;
    }
    (0..s.len()).for_each(|i| dy[i] = dot(row(d, i), y));
    let weight = 1.0 + dot(y, dy) / sy;
    for (i, mut row) in d.rows_mut().into_iter().enumerate() {
        let (by_s, by_dy) = ((weight * s[i] - dy[i]) / sy, s[i] / sy);
        row.iter_mut()
            .zip(s.iter().zip(&*dy))
            .for_each(|(entry, (s, dy))| *entry += by_s * s - by_dy * dy);
    }
}

impl ColumnMethod for FnmaE {
    fn solve_columns(&self, q: &Array2<f64>, columns: &mut [Column], budget: &Budget) -> u64 {
        columns.iter_mut().map(|column| self.solve(q, column, budget)).sum()
    }
}
