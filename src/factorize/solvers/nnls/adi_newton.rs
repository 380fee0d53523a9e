//! Newton's method on ψ(e) = (Q(e.*e) − c).*e = 0, where x = e.*e.
//!
//! Chu, Diele, Plemmons and Ragni 2004, "Optimality, computation, and interpretation of nonnegative
//! matrix factorizations", section 3.1.2, Algorithm 3.1.

use ndarray::Array2;

use super::Budget;
use super::cholesky::Cholesky;
use super::columns::{Column, ColumnMethod, dot, row};

/// A step must keep at least this share of each entry of e and r. An entry that reached zero too
/// early could never leave it.
const KEEP: f64 = 0.1;
/// The iteration has converged when Σ x·r is this small a share of Σ x·c.
const GAP: f64 = 1e-15;

pub struct AdiNewton;

fn solve(q: &Array2<f64>, column: &mut Column, budget: &Budget) -> u64 {
    let (rank, c) = (q.nrows(), &column.c);
    // The paper starts "with |e⁰| large enough" that r = Q(e.*e) − c is positive.
    let live: Vec<bool> = (0..rank).map(|i| q[[i, i]] > 0.0).collect();
    let unit: Vec<f64> =
        (0..rank).map(|i| if live[i] { q[[i, i]].sqrt().recip() } else { 0.0 }).collect();
    let needed = (0..rank).filter(|&i| live[i]).map(|i| c[i] / dot(row(q, i), &unit));
    let level = 2.0 * needed.fold(0.0, f64::max);
    let mut x: Vec<f64> = unit.iter().map(|unit| level * unit).collect();

    let (mut jacobian, mut factor) = (q.clone(), Cholesky::new(rank));
    let [mut e, mut r, mut psi, mut h, mut next] = [(); 5].map(|()| vec![0.0; rank]);
    let mut k = 0;
    loop {
        // Step 1.
        for i in 0..rank {
            (e[i], r[i]) = (x[i].sqrt(), (dot(row(q, i), &x) - c[i]).max(0.0));
            psi[i] = r[i] * e[i];
        }
        if dot(&x, &r) <= GAP * dot(&x, c) || k >= budget.max_iterations {
            break;
        }
        if budget.halt.requested() {
            return k;
        }
        // Step 2, (3.7), for −h.
        for ((i, j), entry) in jacobian.indexed_iter_mut() {
            *entry = 2.0 * e[i] * q[[i, j]] * e[j] + if i == j { r[i] } else { 0.0 };
        }
        factor.factorize(&jacobian, |i| live[i]);
        factor.solve(&psi, &mut h);
        // Step 3, with α adapted to keep r ≥ 0, to within its rounding.
        let found = (0..60).map(|cuts| 0.7_f64.powi(cuts)).any(|alpha| {
            (0..rank).for_each(|i| next[i] = (e[i] - alpha * h[i]).powi(2));
            (0..rank).all(|i| {
                e[i] - alpha * h[i] >= KEEP * e[i]
                    && dot(row(q, i), &next) - c[i] >= KEEP * r[i] - 1e-15 * c[i]
            })
        });
        if !found {
            break;
        }
        std::mem::swap(&mut x, &mut next);
        k += 1;
    }
    // The iteration approaches the bound but never reaches it. So a variable is set to zero if its
    // gradient r is larger than its own term of Qx.
    for i in 0..rank {
        column.x[i] = if x[i] * q[[i, i]] <= r[i] { 0.0 } else { x[i] };
    }
    k.max(1)
}

impl ColumnMethod for AdiNewton {
    fn solve_columns(&self, q: &Array2<f64>, columns: &mut [Column], budget: &Budget) -> u64 {
        columns.iter_mut().map(|column| solve(q, column, budget)).sum()
    }
}
