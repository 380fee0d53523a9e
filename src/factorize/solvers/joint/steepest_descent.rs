//! Steepest descent on (E, F), with a backtracking line search by cubic interpolation.
//!
//! Chu et al. 2004, (3.28) and (3.29), in which the transposed factor must be E.*E.

use super::conclude;
use super::squared::{combine, norm, roots, try_at, velocity};
use crate::factorize::solvers::halt::Halt;
use crate::factorize::solvers::method::Method;
use crate::factorize::solvers::state::State;
use crate::factorize::solvers::step::Step;
use crate::kernels::Real;

pub struct SteepestDescent {
    sigma: f64,
    last_mu: f64,
}

impl SteepestDescent {
    pub fn new(sigma: f64) -> Self {
        Self { sigma, last_mu: f64::INFINITY }
    }
}

impl<T: Real> Method<T> for SteepestDescent {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let (from, e, objective) = (state.x.clone(), roots(state), state.objective());
        let direction = velocity(state, &e);
        let length = norm(&direction);
        if length == 0.0 {
            return Step::inner(0);
        }
        let slope = -2.0 * length * length;
        let mut mu = (4.0 * self.last_mu).min(0.5 * norm(&e) / length);
        let (mut earlier, mut trials) = (None, 0);
        let found = (0..40).take_while(|_| !halt.requested()).any(|_| {
            trials += 1;
            let rise = try_at(state, &combine(&[(1.0, &e), (mu, &direction)])) - objective;
            if rise <= self.sigma * mu * slope {
                self.last_mu = mu;
                return true;
            }
            let failed = (mu, (rise - slope * mu) / (mu * mu));
            // `max` also replaces a minimiser that is not a number.
            mu = interpolate(slope, failed, earlier.replace(failed)).max(0.1 * mu).min(0.5 * mu);
            false
        });
        conclude(state, found, from);
        Step::inner(trials)
    }
}

/// The minimiser of the cubic slope·μ + b·μ² + a·μ³ through the last two trials, or of the
/// quadratic (a = 0) if there has been only one. Each trial is given as its μ and its `bend`, which
/// is the value of b + a·μ there.
fn interpolate(slope: f64, (mu, bend): (f64, f64), earlier: Option<(f64, f64)>) -> f64 {
    let a =
        earlier.map_or(0.0, |(earlier_mu, earlier_bend)| (bend - earlier_bend) / (mu - earlier_mu));
    let b = bend - a * mu;
    -slope / (b + (b * b - 3.0 * a * slope).sqrt())
}
