//! How far to extrapolate: the adaptive β of Ang and Gillis 2019, Algorithm 3.

use crate::factorize::objective::Domain;
use crate::kernels::{Real, WideMatrix, zip};

const FIRST_BETA: f64 = 0.5;
const BETA_GROWTH: f64 = 1.05;
const CEILING_GROWTH: f64 = 1.01;
const BETA_CUT: f64 = 1.5;

pub struct Momentum {
    /// The β for the next iteration.
    pub beta: f64,
    /// The β of the last iteration, or zero if that failed and its extrapolation is dropped.
    pub applied: f64,
    /// The last β with which the objective did not rise.
    last_good: f64,
    /// The upper bound on β.
    ceiling: f64,
    /// The objective at the end of the last iteration.
    pub(super) objective: f64,
}

impl Default for Momentum {
    fn default() -> Self {
        Self {
            beta: FIRST_BETA,
            applied: 0.0,
            last_good: FIRST_BETA,
            ceiling: 1.0,
            objective: f64::INFINITY,
        }
    }
}

impl Momentum {
    /// Returns `new` + β(`new` − `old`), projected on the `domain`, which must have no sum
    /// constraint.
    pub fn beyond<T: Real>(
        &self,
        new: &WideMatrix<T>,
        old: &WideMatrix<T>,
        domain: Domain,
    ) -> WideMatrix<T> {
        let (mut to, beta) = (WideMatrix::zeros_like(new), T::of(self.beta));
        zip!([&mut to], [new, old], |[to], [new, old]| {
            let beyond = new + (new - old) * beta;
            *to = if domain == Domain::AnySign { beyond } else { beyond.positive() };
            []
        });
        to
    }

    /// Adapts β to the `objective` at the end of an iteration: β grows if the objective has not
    /// risen, and is cut otherwise.
    pub fn reached(&mut self, objective: f64) {
        if objective <= self.objective {
            (self.applied, self.last_good) = (self.beta, self.beta);
            self.beta = (self.beta * BETA_GROWTH).min(self.ceiling);
            self.ceiling = (self.ceiling * CEILING_GROWTH).min(1.0);
        } else {
            self.applied = 0.0;
            self.ceiling = self.last_good;
            self.beta /= BETA_CUT;
        }
        self.objective = objective;
    }
}
