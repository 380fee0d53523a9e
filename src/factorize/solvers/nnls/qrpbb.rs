//! Quadratic-regularisation projected Barzilai-Borwein, as Huang et al. 2015 describe it in their
//! section 1, with the constants of its authors' program.

use super::stepper::{History, Stepper, bb_step};
use super::{Budget, Nnls};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, WideMatrix};

pub struct Qrpbb<T> {
    memory: usize,
    sigma: f64,
    stepper: Stepper<T>,
}

impl<T: Real> Qrpbb<T> {
    pub fn new(like: &WideMatrix<T>, memory: usize, sigma: f64) -> Self {
        Self { memory, sigma, stepper: Stepper::new(like) }
    }
}

impl<T: Real> Nnls<T> for Qrpbb<T> {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64 {
        let stepper = &mut self.stepper;
        let lipschitz = sub.lipschitz();
        let mut gradient_norm = stepper.begin(sub, x);
        // The line search compares with the objective at the earlier points Z, not at the iterates.
        let mut history = History::new(self.memory);
        let (mut alpha, mut since_last_z, mut k) = (1.0, 0.0, 0);
        while budget.allows(k, gradient_norm) {
            // Z = P[X − ∇f(X)/L] minimises the regularised model.
            let to_z = stepper.aim(sub, x, lipschitz.recip());
            stepper.advance(sub, x, 1.0);
            if k > 0 {
                history.push(since_last_z + to_z.change(1.0));
            }
            let d = stepper.aim(sub, x, alpha);
            let lambda = d.backtrack(history.slack(), self.sigma);
            gradient_norm = stepper.advance(sub, x, lambda);
            since_last_z = d.change(lambda);
            alpha = bb_step(d.length_squared, d.curvature);
            k += 1;
        }
        k
    }
}
