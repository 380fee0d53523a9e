//! GPSR-BB of Zdunek and Cichocki, as Han et al. 2010 describe it in Remark 3.7: every column has
//! its own Barzilai-Borwein step, and its own exact, and so monotone, step length.

use super::Budget;
use super::columnwise::{ChunkProblem, ColumnwiseMethod, dots, move_along, ratio};
use super::stepper::{LONGEST_STEP, SHORTEST_STEP};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, Vector};

#[derive(Default)]
pub struct GpsrBb {
    first_step: f64,
}

impl<T: Real> ColumnwiseMethod<T> for GpsrBb {
    fn prepare(&mut self, sub: &Subproblem<T>) {
        self.first_step = sub.lipschitz().recip();
    }

    #[inline(always)]
    fn solve_chunk(&self, problem: ChunkProblem<T>, x: &mut [Vector<T>], budget: &Budget) -> u64 {
        let [mut g, mut d, mut qd] = problem.scratch();
        let mut alpha = Vector::splat(T::of(self.first_step));
        let mut k = 0;
        while budget.allows(k, problem.gradient(x, &mut g)) {
            for ((d, &x), &g) in d.iter_mut().zip(&*x).zip(&*g) {
                *d = (x - g * alpha).positive() - x;
            }
            let curvature = problem.curvature(&d, &mut qd);
            move_along(x, &d, ratio(-dots(&g, &d), curvature, 1.0).clamp(0.0, 1.0));
            alpha =
                ratio(dots(&d, &d), curvature, self.first_step).clamp(SHORTEST_STEP, LONGEST_STEP);
            k += 1;
        }
        k
    }
}
