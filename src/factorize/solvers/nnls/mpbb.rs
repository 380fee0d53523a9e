//! Monotone projected Barzilai-Borwein.
//!
//! Huang et al. 2015, "An efficient monotone projected Barzilai-Borwein method for nonnegative
//! matrix factorization", Algorithm 1.

use super::stepper::{Stepper, bb_step};
use super::{Budget, Nnls};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, WideMatrix, zip};

pub struct Mpbb<T> {
    sigma: f64,
    stepper: Stepper<T>,
    last_x: WideMatrix<T>,
    last_g: WideMatrix<T>,
}

impl<T: Real> Mpbb<T> {
    pub fn new(like: &WideMatrix<T>, sigma: f64) -> Self {
        Self { sigma, stepper: Stepper::new(like), last_x: like.clone(), last_g: like.clone() }
    }
}

impl<T: Real> Nnls<T> for Mpbb<T> {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64 {
        let Self { sigma, stepper, last_x, last_g } = self;
        // Step 1.
        let lipschitz = sub.lipschitz();
        let mut gradient_norm = stepper.begin(sub, x);
        last_x.copy_from(x);
        last_g.copy_from(&stepper.g);
        let (mut alpha, mut t) = (1.0, 0);
        // Step 2.
        while budget.allows(t, gradient_norm) {
            // Step 3.
            let even = t % 2 == 0;
            if even {
                stepper.aim(sub, x, lipschitz.recip());
                stepper.advance(sub, x, 1.0);
            }
            // Step 4.
            let d = stepper.aim(sub, x, alpha);
            let lambda =
                if d.curvature > 0.0 { -(1.0 - *sigma) * d.slope / d.curvature } else { 1.0 };
            gradient_norm = stepper.advance(sub, x, lambda.clamp(0.0, 1.0));
            // Step 5.
            let [ss, sy, yy] =
                zip!([&mut *last_x, &mut *last_g], [x, &stepper.g], |[last_x, last_g], [x, g]| {
                    let (s, y) = (x - *last_x, g - *last_g);
                    (*last_x, *last_g) = (x, g);
                    [s * s, s * y, y * y]
                });
            alpha = if even && sy > 0.0 { bb_step(sy, yy) } else { bb_step(ss, sy) };
            t += 1;
        }
        t
    }
}
