//! Nesterov's optimal gradient method: the NeNMF of Guan et al. 2012, as Huang et al. 2015 describe
//! it in their section 1, with the constants of its authors' program.

use super::stepper::Stepper;
use super::{Budget, Nnls};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, WideMatrix, zip};

const FEWEST_STEPS: u64 = 10;

pub struct Nenmf<T> {
    /// Holds the gradient at `y`.
    stepper: Stepper<T>,
    y: WideMatrix<T>,
    gradient_at_x: WideMatrix<T>,
}

impl<T: Real> Nenmf<T> {
    pub fn new(like: &WideMatrix<T>) -> Self {
        Self { stepper: Stepper::new(like), y: like.clone(), gradient_at_x: like.clone() }
    }
}

impl<T: Real> Nnls<T> for Nenmf<T> {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64 {
        let Self { stepper, y, gradient_at_x } = self;
        let lipschitz = sub.lipschitz();
        let mut gradient_norm = stepper.begin(sub, x);
        y.copy_from(x);
        gradient_at_x.copy_from(&stepper.g);
        let (mut a, mut k) = (1.0_f64, 0);
        let unfinished =
            |k, norm| if (1..FEWEST_STEPS).contains(&k) { f64::INFINITY } else { norm };
        while budget.allows(k, unfinished(k, gradient_norm)) {
            // X⁺ = P[Y − ∇f(Y)/L].
            stepper.aim(sub, y, lipschitz.recip());
            gradient_norm = stepper.advance(sub, y, 1.0);
            // Y = X⁺ + (a − 1)/a⁺·(X⁺ − X). The gradient is affine in X, so it is extrapolated in
            // the same way.
            let next_a = (1.0 + (1.0 + 4.0 * a * a).sqrt()) / 2.0;
            let momentum = T::of((a - 1.0) / next_a);
            for (last, ahead) in [(&mut *x, &mut *y), (&mut *gradient_at_x, &mut stepper.g)] {
                zip!([last, ahead], [], |[last, ahead], []| {
                    (*last, *ahead) = (*ahead, *ahead + (*ahead - *last) * momentum);
                    []
                });
            }
            a = next_a;
            k += 1;
        }
        k
    }
}
