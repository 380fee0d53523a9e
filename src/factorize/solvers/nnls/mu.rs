//! The multiplicative update of Lee and Seung 2001 for the Frobenius loss: X ← X .* C ./ (QX).
//! Chen's report (II.2); with smoothing, Han et al. 2010 (1.16) and (1.17).

use super::Budget;
use super::columnwise::{ChunkProblem, ColumnwiseMethod};
use crate::kernels::{Real, Vector, multiply_chunk};

/// No entry falls below this, in units in which V's largest entry is 1. Without a floor, an entry
/// that reached zero could never leave it.
pub const FLOOR: f64 = 1e-16;

/// `x · numerator / denominator`, but at least [`FLOOR`]. Where the numerator is not positive the
/// result is zero, which is then the best value whatever the other entries are.
#[inline(always)]
pub fn multiplied<T: Real>(
    x: Vector<T>,
    numerator: Vector<T>,
    denominator: Vector<T>,
) -> Vector<T> {
    let floored =
        denominator.if_positive(x * (numerator / denominator), x).clamp(FLOOR, f64::INFINITY);
    numerator.if_positive(floored, Vector::zero())
}

pub struct Mu;

impl<T: Real> ColumnwiseMethod<T> for Mu {
    #[inline(always)]
    fn solve_chunk(&self, problem: ChunkProblem<T>, x: &mut [Vector<T>], budget: &Budget) -> u64 {
        let [mut qx] = problem.scratch();
        let (mut k, mut gradient_norm) = (0, f64::INFINITY);
        while budget.allows(k, gradient_norm) {
            multiply_chunk(problem.q, x, &mut qx);
            let mut squares = Vector::zero();
            for ((x, &c), &qx) in x.iter_mut().zip(problem.c).zip(&*qx) {
                // An entry on the floor counts as being at its bound.
                squares += (qx - c).projected_at(*x - T::of(FLOOR)).squared();
                *x = multiplied(*x, c, qx);
            }
            gradient_norm = squares.sum().sqrt();
            k += 1;
        }
        k
    }
}
