//! Projected conjugate gradient with the β of Liu and Storey 1991, as Chen's report proposes in
//! section III-B. The report gives no details; each column here has its own directions.

use super::Budget;
use super::columnwise::{ChunkProblem, ColumnwiseMethod, dots, move_along, ratio};
use crate::kernels::{Real, Vector};

pub struct Cg;

impl<T: Real> ColumnwiseMethod<T> for Cg {
    #[inline(always)]
    fn solve_chunk(&self, problem: ChunkProblem<T>, x: &mut [Vector<T>], budget: &Budget) -> u64 {
        let [mut g, mut last_p, mut d, mut step, mut work] = problem.scratch();
        d.fill(Vector::zero());
        last_p.fill(Vector::zero());
        // −⟨d, p⟩ of the last iteration. Zero restarts a column from the steepest descent.
        let mut last_descent = Vector::zero();
        let mut k = 0;
        while budget.allows(k, problem.gradient(x, &mut g)) {
            // β = ⟨p, p − p_last⟩ / −⟨d_last, p_last⟩, for the projected gradient p.
            let mut gain = Vector::zero();
            for ((last_p, &g), &x) in last_p.iter_mut().zip(&*g).zip(&*x) {
                let p = g.projected_at(x);
                gain += p * (p - *last_p);
                *last_p = p;
            }
            let beta = ratio(gain, last_descent, 0.0).positive();
            for ((d, &p), &x) in d.iter_mut().zip(&*last_p).zip(&*x) {
                *d = -(p - *d * beta).projected_at(x);
            }
            // The exact step along d, projected; then the exact share of that projected step.
            let descent = -dots(&g, &d);
            let alpha = ratio(descent, problem.curvature(&d, &mut work), 0.0).positive();
            let mut clipped = Vector::zero();
            for ((step, &d), &x) in step.iter_mut().zip(&*d).zip(&*x) {
                let target = x + d * alpha;
                clipped += (-target).positive();
                *step = target.positive() - x;
            }
            let (slope, curvature) = (dots(&g, &step), problem.curvature(&step, &mut work));
            // A full step that descends is taken whole, so that variables land on their bound.
            let full_descends = -(slope + curvature * T::of(0.5));
            let share = ratio(-slope, curvature, 0.0).clamp(0.0, 1.0);
            move_along(x, &step, full_descends.if_positive(Vector::splat(T::one()), share));
            // Where projection spoiled the descent, stop at the first bound along d instead.
            let mut reach = alpha;
            for (&d, &x) in d.iter().zip(&*x) {
                reach = reach.with(ratio(x, -d, f64::INFINITY), T::min);
            }
            let reach = (-slope).if_positive(Vector::zero(), reach);
            for (x, &d) in x.iter_mut().zip(&*d) {
                let moved = *x + d * reach;
                // A variable that has reached its bound to within rounding is set to exactly zero.
                *x = (moved - *x * (T::epsilon() * T::of(8.0))).if_positive(moved, Vector::zero());
            }
            last_descent = clipped.if_positive(Vector::zero(), descent);
            k += 1;
        }
        k
    }
}
