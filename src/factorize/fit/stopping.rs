//! When a fit has converged, and when single precision can take it no further.

use std::collections::VecDeque;

use super::progress::Progress;
use crate::factorize::objective::Measures;
use crate::factorize::report::StopReason;
use crate::factorize::solvers::Step;
use crate::factorize::spec::Precision;
use crate::factorize::spec::{FitPlan, StopRule};
use crate::kernels::Real;

/// The `progress` rule compares the best error now with the best this many iterations ago.
const WINDOW: usize = 10;
/// A gain is taken relative to the error, or to this if the error is smaller. Otherwise a nearly
/// exact fit would never end.
const SMALLEST_REFERENCE: f64 = 1e-5;
/// A bound on the rounding noise of the squared relative error in `f32`.
const F32_NOISE: f64 = 4e-8;

/// The fall in an error from `then` to `now`, as a share of the error now.
pub fn gain(then: f64, now: f64) -> f64 {
    (then - now) / now.max(SMALLEST_REFERENCE)
}

pub struct Stopping<'a> {
    plan: &'a FitPlan,
    /// For each of the latest iterations, the least relative loss up to that iteration.
    best_errors: VecDeque<f64>,
    last_step: Step,
    /// A bound on the error that is stricter than `target_error`. [`Self::confirm`] sets it if the
    /// factors met the target during the fit, but miss it as they are served.
    most_error: f64,
    /// A bound on the projected gradient norm that is stricter than `tol`, set for the same reason.
    most_gradient: f64,
    /// How often the `progress` rule has been made ten times stricter.
    tightenings: i32,
}

impl<'a> Stopping<'a> {
    pub fn new(plan: &'a FitPlan) -> Self {
        Self {
            plan,
            best_errors: VecDeque::new(),
            last_step: Step::default(),
            most_error: f64::INFINITY,
            most_gradient: f64::INFINITY,
            tightenings: 0,
        }
    }

    pub fn tightenings(&self) -> i32 {
        self.tightenings
    }

    pub fn tighten(&mut self) {
        self.tightenings += 1;
    }

    /// Whether the rule reads the next iteration's gradient.
    pub fn needs_gradient(&self, progress: &Progress) -> bool {
        match self.plan.stop() {
            StopRule::Progress => false,
            StopRule::ProjectedGradient => true,
            StopRule::ApproximateGradient => progress.first_gradient_norm().is_none(),
        }
    }

    /// Records an iteration. If the method held back because its inner tolerance was still loose,
    /// the iteration does not count towards the `progress` rule.
    pub fn record(&mut self, measures: &Measures, step: Step) {
        self.last_step = step;
        if step.held_back {
            return;
        }
        let best = self.best_errors.back().map_or(f64::INFINITY, |best| *best);
        if self.best_errors.len() > WINDOW {
            self.best_errors.pop_front();
        }
        self.best_errors.push_back(best.min(measures.relative_loss));
    }

    /// Forgets the errors so far. Those from another precision or another objective cannot be
    /// compared with the ones to come.
    pub fn restart_window(&mut self) {
        self.best_errors.clear();
    }

    /// The fall in the error over the window, as a share of the error.
    fn recent_gain(&self) -> Option<f64> {
        let (then, now) = (self.best_errors.front()?, self.best_errors.get(WINDOW)?);
        Some(gain(*then, *now))
    }

    /// The rule that the latest iteration, which has these `measures`, meets. `None` if it meets
    /// none.
    pub fn converged(&self, measures: &Measures, progress: &Progress) -> Option<StopReason> {
        let (stop, tol, target_error) =
            (self.plan.stop(), self.plan.tol(), self.plan.target_error());
        if target_error.is_some_and(|target| measures.relative_error <= target.min(self.most_error))
        {
            return Some(StopReason::TargetError);
        }
        match stop {
            _ if tol == 0.0 => None,
            _ if self.last_step.solved => Some(StopReason::ProjectedGradient),
            StopRule::Progress => (self.recent_gain()? < tol / 10_f64.powi(self.tightenings))
                .then_some(StopReason::Progress),
            StopRule::ProjectedGradient => (measures.projected_gradient_norm()?
                <= self.most_gradient.min(tol * progress.first_gradient_norm()?))
            .then_some(StopReason::ProjectedGradient),
            StopRule::ApproximateGradient => (self.last_step.approximate_gradient_norm?
                <= tol * progress.first_gradient_norm()?)
            .then_some(StopReason::ApproximateGradient),
        }
    }

    /// Checks the `reason` to stop against the `served` factors, whose scale and rounding differ
    /// from those that the descent `reached`. Returns the reason that holds for them. Returns
    /// `None` if the fit must go on, and has then tightened the bound to make up for the
    /// difference.
    pub fn confirm(
        &mut self,
        reason: StopReason,
        reached: &Measures,
        served: &Measures,
        progress: &Progress,
    ) -> Option<StopReason> {
        let target = self.plan.target_error().map_or(-1.0, |target| target + 4.0 * f64::EPSILON);
        let allowed = self.plan.tol() * progress.first_gradient_norm().unwrap_or(0.0);
        let [reached_norm, served_norm] =
            [reached, served].map(|measures| measures.projected_gradient_norm().unwrap_or(0.0));
        match reason {
            _ if reason.converged() && served.relative_error <= target => {
                Some(StopReason::TargetError)
            }
            StopReason::TargetError => {
                self.most_error =
                    (1.0 - 1e-6) * reached.relative_error * target / served.relative_error;
                None
            }
            StopReason::ProjectedGradient if !self.last_step.solved && served_norm > allowed => {
                self.most_gradient = 0.9 * reached_norm * allowed / served_norm;
                None
            }
            _ => Some(reason),
        }
    }

    /// Whether a fit in the precision `T` must go on in `f64`, because the rounding of `f32` would
    /// hide the gains that it makes or that `tol` asks for. A request for precision=f32 stays in
    /// it.
    pub fn needs_f64<T: Real>(&self, measures: &Measures) -> bool {
        if size_of::<T>() == size_of::<f64>() || self.plan.precision() != Precision::Auto {
            return false;
        }
        // The smallest relative gain that the rounding of `f32` does not hide.
        let visible_gain = F32_NOISE / measures.relative_loss.powi(2);
        let ends_first = self.plan.stop() == StopRule::Progress && self.plan.tol() >= visible_gain;
        measures.relative_loss < 0.02
            || (!ends_first && self.recent_gain().is_some_and(|gain| gain < 10.0 * visible_gain))
    }
}
