//! Sends a fit's trace and its checkpoints to its [`Watcher`]. Nothing here changes the fit.

use super::progress::Progress;
use super::watcher::Watcher;
use crate::factorize::objective::{Details, Factors, Measures, Objective};
use crate::factorize::report::{
    Fit, FitResult, Processor, Served, StopReason, TracePoint, exported,
};
use crate::factorize::spec::Precision;
use crate::kernels::Real;

pub struct Recorder<'a> {
    pub watcher: &'a dyn Watcher,
    processor: Processor,
    /// During a retry, the result of the best earlier attempt. The trace and the checkpoints show
    /// it until the retry has beaten it, so that the error which a user sees does not rise.
    pub best_attempt: Option<Served>,
}

impl<'a> Recorder<'a> {
    pub fn new(watcher: &'a dyn Watcher, processor: Processor) -> Self {
        Self { watcher, processor, best_attempt: None }
    }

    /// Sends the point of this iteration, unless its gradient has not been measured.
    pub fn send_point(&self, objective: &Objective, progress: &Progress, measures: &Measures) {
        if let Some(point) = self.point(objective, progress, measures) {
            self.watcher.point(point);
        }
    }

    /// The result if the fit were cancelled at these factors, which were found in this `precision`.
    pub fn snapshot<T: Real>(
        &self,
        objective: &Objective,
        progress: &Progress,
        (x, precision): (&Factors<T>, Precision),
        measures: &Measures,
    ) -> Fit {
        let (x, shares) = match self.better_than(measures) {
            Some(best) => (best.x.clone(), best.shares.clone()),
            None => exported(objective, x),
        };
        let result =
            self.result(objective, progress, measures, shares, (StopReason::Cancelled, precision));
        Fit::unexamined(x, result, progress.resume_point())
    }

    /// Builds the result for factors with these `measures`, which must include their details.
    pub fn result(
        &self,
        objective: &Objective,
        progress: &Progress,
        measures: &Measures,
        shares: Vec<f64>,
        (reason, precision): (StopReason, Precision),
    ) -> FitResult {
        let point = self
            .point(objective, progress, measures)
            .expect("factors that may be served are measured in detail");
        FitResult {
            // Without missing cells, a user can work the shares out from W and H.
            shares: objective.scaled.has_gaps.then_some(shares),
            device: self.processor,
            processes: objective.scaled.leader_share.as_ref().map(|(share, _)| share.group.size()),
            shrinkage: self.shown(measures).shrinkage,
            ..FitResult::new(objective.plan, point, reason, precision)
        }
    }

    /// The best earlier attempt, if it is better than factors with these `measures`.
    fn better_than(&self, measures: &Measures) -> Option<&Served> {
        self.best_attempt
            .as_ref()
            .filter(|best| best.measures.relative_loss < measures.relative_loss)
    }

    /// The measures that the user sees: these, or those of a better earlier attempt.
    fn shown<'m>(&'m self, measures: &'m Measures) -> &'m Measures {
        self.better_than(measures).map_or(measures, |best| &best.measures)
    }

    fn point(
        &self,
        objective: &Objective,
        progress: &Progress,
        measures: &Measures,
    ) -> Option<TracePoint> {
        let (measures, v) = (self.shown(measures), &objective.scaled.v);
        let Details { projected_gradient_norm, sparseness } = measures.details?;
        let reached = progress.resume_point();
        Some(TracePoint {
            iteration: reached.iteration,
            seconds: reached.seconds,
            objective: measures.objective,
            penalty: measures.penalty,
            relative_error: measures.relative_error,
            projected_gradient_norm,
            residual_norm: measures.relative_error * v.norm_squared.sqrt() * v.unit,
            inner_iterations: reached.inner_iterations,
            sparseness_w: sparseness.w,
            sparseness_h: sparseness.h,
        })
    }
}
