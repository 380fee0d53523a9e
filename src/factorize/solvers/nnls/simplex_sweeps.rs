//! Coordinate descent when the rows or the columns of X have a fixed sum: `ehals` under
//! `sum_to_one`.
//!
//! If rows have a sum, each row's HALS update is projected onto its simplex, which is still exact.
//! If columns have a sum, no entry can move alone. So each column moves towards or away from each
//! vertex of its simplex in turn (Mazumder and Wang 2023, "A cyclic coordinate descent method for
//! convex optimization on polytopes").

use super::columnwise::{dots, ratio};
use super::{Budget, Nnls};
use crate::factorize::objective::{Domain, Subproblem};
use crate::kernels::simplex;
use crate::kernels::{Real, Scratch, Vector, WideMatrix, for_chunks, multiply, multiply_chunk};

/// The longest step away from a vertex. A longer one would magnify the rounding errors of the other
/// entries.
const FURTHEST_AWAY: f64 = 4.0;

pub struct SimplexSweeps;

impl<T: Real> Nnls<T> for SimplexSweeps {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64 {
        let mut sweeps = 0;
        while budget.allows(sweeps, sub.gradient_norm(x)) {
            match sub.domain {
                Domain::ColumnSums(total) => {
                    for_chunks!([&mut *x], sub.c.cols(), 8 * sub.cost(), |chunk, [x]| {
                        sweep_columns(&sub.q_wide, chunk.of(&sub.c), x, total);
                        []
                    });
                }
                _ => sweep_rows(sub, x),
            }
            sweeps += 1;
        }
        sweeps
    }
}

/// Makes one sweep over an X whose rows have a fixed sum.
pub fn sweep_rows<T: Real>(sub: &Subproblem<T>, x: &mut WideMatrix<T>) {
    let (rank, cols) = (x.rows(), x.cols());
    let [mut g, mut d] = [(); 2].map(|()| WideMatrix::zeros(1, cols));
    for k in 0..rank {
        multiply(&WideMatrix::from_fn(1, rank, |_, l| sub.q[[k, l]]), x, &mut g);
        g.update(|_, col, qx| qx - sub.c.get(k, col));
        let step = if sub.q[[k, k]] > T::TINY.wide() { sub.q[[k, k]].recip() } else { 0.0 };
        sub.domain.direction(
            &WideMatrix::from_fn(1, cols, |_, col| x.get(k, col)),
            &g,
            step,
            &mut d,
        );
        (0..cols).for_each(|col| x.set(k, col, (x.get(k, col) + d.get(0, col)).max(0.0)));
    }
}

/// Makes one sweep over a chunk whose columns each sum to `total`. Returns the squared distance
/// that it moved.
#[inline(always)]
pub fn sweep_columns<T: Real>(
    q: &WideMatrix<T>,
    c: &[Vector<T>],
    x: &mut [Vector<T>],
    total: f64,
) -> f64 {
    let (t, two) = (T::of(total), T::of(2.0));
    let (mut qx, mut moved) = (Scratch::new(x.len()), Vector::zero());
    multiply_chunk(q, x, &mut qx);
    // The padding past the matrix's last column is zero, and must stay so.
    let used = dots(x, x).above(T::zero());
    let (mut xqx, mut cx) = (dots(x, &qx), dots(x, c));
    for k in 0..x.len() {
        // Move by γ along d = t·e_k − x. At γ = −`emptying`, entry k reaches zero.
        let (qd, cd) = (qx[k] * t - xqx, c[k] * t - cx);
        let curvature = -qd - qx[k] * t + T::of(total * total * q.get(k, k));
        let emptying = ratio(x[k], -x[k] + t, FURTHEST_AWAY + 1.0);
        let best = (ratio(cd - qd, curvature, 0.0) * used).clamp(-FURTHEST_AWAY, 1.0);
        let stays = best + emptying;
        let gamma = stays.if_positive(best, -emptying);
        let (kept, added) = (-gamma + T::one(), gamma * t);
        let own = stays.if_positive(x[k] * kept + added, Vector::zero());
        moved += (own - x[k]).squared();
        for (l, (x, qx)) in x.iter_mut().zip(&mut *qx).enumerate() {
            *x = *x * kept;
            *qx = *qx * kept + added * T::of(q.get(l, k));
        }
        x[k] = own;
        xqx += gamma * (qd * two + gamma * curvature);
        cx += gamma * cd;
    }
    simplex::rescale_chunk(x, used * t);
    moved.sum()
}
