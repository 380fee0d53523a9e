//! Makes a [`Fit`] of the factors that a fit has ended with.

use super::outcome::{Fit, FitResult, ResumePoint};
use super::served::Served;
use super::warnings;
use crate::factorize::objective::{Given, Objective, Observations, Pair};
use crate::kernels::Side;
use crate::matrix::Dense;
use crate::warning::Warning;

impl Fit {
    /// Builds the fit with the `warnings` that have been found already, and adds all those that
    /// need no further fit.
    pub fn of_served(
        served: Served,
        (result, resume_point): (FitResult, ResumePoint),
        mut warnings: Vec<Warning>,
        objective: &Objective,
        (observations, given): (&Observations, &Given),
    ) -> Self {
        let Served { x: Pair { w, h }, dominant, wildest, reason, .. } = served;
        let &Objective { scaled, plan, problem, .. } = objective;
        if problem.scale_is_free() && problem.known_count() < plan.rank() {
            warnings.extend(plan.penalties().escapable().map(warnings::escapable));
        }
        warnings.extend(warnings::unobserved(observations.unobserved_lines()));
        if !plan.loss().is_least_squares() {
            warnings.extend(warnings::unfitted(given, objective));
        }
        warnings.extend(warnings::masked_out(objective));
        warnings.extend(warnings::below_zero(scaled, plan));
        warnings.extend(
            wildest.map(|cell| warnings::predictions_out_of_range(cell, scaled.v.unit, plan)),
        );
        warnings.extend(warnings::unconverged(reason, plan));
        Self { w, h, result, warnings, dominant, resume_point }
    }

    /// Builds a fit without looking for anything to warn of, as a checkpoint does.
    pub fn unexamined(
        Pair { w, h }: Pair<Dense>,
        result: FitResult,
        resume_point: ResumePoint,
    ) -> Self {
        Self { w, h, result, warnings: Vec::new(), dominant: Vec::new(), resume_point }
    }

    /// Puts back every fixed or pinned entry as it was given. Scaling it for the fit and back again
    /// may have changed its last digit.
    pub fn with_exact(self, given: &Given) -> Self {
        let exact = |side, found| match given.factor(side).filter(|_| given.fixed == Some(side)) {
            Some(fixed) => fixed.clone(),
            None => given.pins.imposed_on(side, found),
        };
        Self { w: exact(Side::W, self.w), h: exact(Side::H, self.h), ..self }
    }
}
