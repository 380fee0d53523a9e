//! Coordinate descent over the rows of X: each sweep solves Han's (1.12) for t = 1, …, r.

use super::Budget;
use super::columnwise::{ChunkProblem, ColumnwiseMethod, dots};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, Sweeper, Vector};

pub struct Hals<T> {
    sweeper: Sweeper<T>,
    /// Whether to extrapolate between sweeps. `ehals` does that when one factor is fixed, since
    /// there is then no alternation to extrapolate.
    extrapolate: bool,
}

impl<T: Real> Hals<T> {
    pub fn new(rank: usize, extrapolate: bool) -> Self {
        Self { sweeper: Sweeper::new(rank), extrapolate }
    }
}

impl<T: Real> ColumnwiseMethod<T> for Hals<T> {
    fn prepare(&mut self, sub: &Subproblem<T>) {
        self.sweeper.prepare(&sub.q);
    }

    #[inline(always)]
    fn solve_chunk(&self, problem: ChunkProblem<T>, x: &mut [Vector<T>], budget: &Budget) -> u64 {
        let [mut g, mut step] = problem.scratch();
        let (mut k, mut gradient_norm) = (0, f64::INFINITY);
        let mut beta = Vector::zero();
        step.fill(Vector::zero());
        while budget.allows(k, gradient_norm) {
            for (x, step) in x.iter_mut().zip(&mut *step) {
                (*x, *step) = ((*x + *step * beta).positive(), *x);
            }
            self.sweeper.sweep(problem.c, x);
            for (&x, step) in x.iter().zip(&mut *step) {
                *step = x - *step;
            }
            k += 1;
            if k < budget.max_iterations {
                gradient_norm = problem.gradient(x, &mut g);
            }
            if self.extrapolate && k < budget.max_iterations {
                // β grows while a column is still going downhill, and is dropped once it is not.
                let grown = beta + (Vector::splat(T::one()) - beta) * T::of(0.1);
                beta = dots(&g, &step).if_positive(Vector::zero(), grown);
            }
        }
        k
    }
}
