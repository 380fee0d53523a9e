//! Lin's projected gradient for one factor, `nlssubprob`.
//!
//! Lin 2007, "Projected gradient methods for nonnegative matrix factorization"; Chen's report,
//! Algorithm 1 with the test (III.6).

use super::stepper::Stepper;
use super::{Budget, Nnls};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, WideMatrix};

const BETA: f64 = 0.1;
const MOST_TRIALS: usize = 20;

/// What came of trying one step length.
pub struct Trial {
    pub sufficient: bool,
    /// The squared distance from X to the trial point. Equal distances mean equal points.
    pub distance: f64,
}

/// Lin's search from the last step length: grow it while the decrease stays sufficient, or else
/// shrink it until it is. Says whether a step was found; it is then `alpha`, and was tried last.
pub fn search(alpha: &mut f64, mut try_step: impl FnMut(f64) -> Trial) -> bool {
    let mut best = try_step(*alpha);
    if !best.sufficient {
        return (1..MOST_TRIALS).any(|_| {
            *alpha *= BETA;
            try_step(*alpha).sufficient
        });
    }
    for _ in 1..MOST_TRIALS {
        let longer = try_step(*alpha / BETA);
        if !longer.sufficient || longer.distance == best.distance {
            try_step(*alpha);
            break;
        }
        (*alpha, best) = (*alpha / BETA, longer);
    }
    true
}

pub struct Pg<T> {
    sigma: f64,
    stepper: Stepper<T>,
}

impl<T: Real> Pg<T> {
    pub fn new(like: &WideMatrix<T>, sigma: f64) -> Self {
        Self { sigma, stepper: Stepper::new(like) }
    }
}

impl<T: Real> Nnls<T> for Pg<T> {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64 {
        let Self { sigma, ref mut stepper } = *self;
        let mut gradient_norm = stepper.begin(sub, x);
        let (mut alpha, mut k) = (1.0, 0);
        while budget.allows(k, gradient_norm) {
            k += 1;
            let found = search(&mut alpha, |alpha| {
                let d = stepper.aim(sub, x, alpha);
                Trial { sufficient: d.change(1.0) <= sigma * d.slope, distance: d.length_squared }
            });
            if !found {
                break;
            }
            gradient_norm = stepper.advance(sub, x, 1.0);
        }
        k
    }
}
