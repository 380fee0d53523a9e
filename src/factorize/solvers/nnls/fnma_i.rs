//! FNMAᴵ, the inexact projected Newton method of Kim, Sra and Dhillon 2007; Chen's report, section
//! III-A3. U = Z[Q⁻¹·Z[∇f]] and X ← P[X − αU], where Z zeroes the fixed set (III.9).

use ndarray::Array2;

use super::Budget;
use super::columnwise::{ChunkProblem, ColumnwiseMethod, dots, move_along};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, Vector, WideMatrix, multiply_chunk, symmetric_eigen};

pub struct FnmaI<T> {
    /// The step length α, which the report tunes by hand. If it is `None`, each column adapts its
    /// own: it halves α instead of taking a step that would raise its objective, and doubles α, up
    /// to 1, after any other step.
    step: Option<f64>,
    inverse: WideMatrix<T>,
}

impl<T: Real> FnmaI<T> {
    pub fn new(rank: usize, step: Option<f64>) -> Self {
        Self { step, inverse: WideMatrix::zeros(rank, rank) }
    }
}

impl<T: Real> ColumnwiseMethod<T> for FnmaI<T> {
    fn prepare(&mut self, sub: &Subproblem<T>) {
        let Some((values, vectors)) = symmetric_eigen(&sub.q) else { return };
        let largest = values[values.len() - 1].max(T::TINY.wide());
        // Where Q is singular, take a plain gradient step.
        let invert = |value: f64| {
            if value > 1e4 * T::epsilon().wide() * largest { value } else { largest }.recip()
        };
        let inverse: Array2<f64> = (&vectors * &values.mapv(invert)).dot(&vectors.t());
        self.inverse = WideMatrix::from_array(&inverse);
    }

    #[inline(always)]
    fn solve_chunk(&self, problem: ChunkProblem<T>, x: &mut [Vector<T>], budget: &Budget) -> u64 {
        let [mut g, mut u, mut d, mut work] = problem.scratch();
        let (zero, one) = (Vector::zero(), Vector::splat(T::one()));
        let mut alpha = Vector::splat(T::of(self.step.unwrap_or(1.0)));
        let mut k = 0;
        while budget.allows(k, problem.gradient(x, &mut g)) {
            for ((free, &g), &x) in work.iter_mut().zip(&*g).zip(&*x) {
                *free = g.projected_at(x);
            }
            multiply_chunk(&self.inverse, &work, &mut u);
            for (((d, &u), &g), &x) in d.iter_mut().zip(&*u).zip(&*g).zip(&*x) {
                let u = x.if_positive(u, g.if_positive(zero, u));
                *d = (x - u * alpha).positive() - x;
            }
            let mut taken = one;
            if self.step.is_none() {
                let rise = dots(&g, &d) + problem.curvature(&d, &mut work) * T::of(0.5);
                taken = rise.if_positive(zero, one);
                alpha = rise.if_positive(alpha * T::of(0.5), (alpha + alpha).clamp(0.0, 1.0));
            }
            move_along(x, &d, taken);
            k += 1;
        }
        k
    }
}
