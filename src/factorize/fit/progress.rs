//! How far a fit has come, and whether it has reached a limit.

use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use crate::factorize::objective::Measures;
use crate::factorize::report::{FitError, ResumePoint, StopReason};
use crate::factorize::solvers::{Halt, Step};
use crate::factorize::spec::FitPlan;

pub struct Progress<'a> {
    halt: Halt<'a>,
    max_iterations: u64,
    /// When this process began the fit, and how far a checkpoint had brought it by then.
    began: (Instant, ResumePoint),
    /// The counters as they are now, except for `seconds`, which [`Self::resume_point`] computes.
    now: ResumePoint,
}

impl<'a> Progress<'a> {
    pub fn new(plan: &FitPlan, from: ResumePoint, began: Instant, cancel: &'a AtomicBool) -> Self {
        let left =
            plan.seconds_left(from.seconds).and_then(|left| Duration::try_from_secs_f64(left).ok());
        let halt = Halt { cancel, deadline: left.and_then(|left| began.checked_add(left)) };
        Self { halt, max_iterations: plan.max_iterations(), began: (began, from), now: from }
    }

    /// The progress of an auxiliary fit, which has counters of its own but ends when this fit is
    /// cancelled or out of time.
    pub fn for_side_fit(&self, plan: &FitPlan) -> Self {
        Self {
            halt: self.halt,
            ..Self::new(plan, ResumePoint::default(), Instant::now(), self.halt.cancel)
        }
    }

    pub fn halt(&self) -> &Halt<'a> {
        &self.halt
    }

    pub fn iteration(&self) -> u64 {
        self.now.iteration
    }

    /// Whether this process has taken a step. Steps before the checkpoint that it resumed from do
    /// not count.
    pub fn has_stepped(&self) -> bool {
        self.now.iteration > self.began.1.iteration
    }

    /// How many of the `retries` have been begun.
    pub fn retries(&self) -> u64 {
        self.now.retry
    }

    /// The projected gradient norm of the start, once it has been measured.
    pub fn first_gradient_norm(&self) -> Option<f64> {
        self.now.first_gradient_norm
    }

    pub fn resume_point(&self) -> ResumePoint {
        let (began, from) = self.began;
        ResumePoint { seconds: from.seconds + began.elapsed().as_secs_f64(), ..self.now }
    }

    pub fn note_gradient(&mut self, measures: &Measures) {
        self.now.first_gradient_norm =
            self.now.first_gradient_norm.or(measures.projected_gradient_norm());
    }

    pub fn count_step(&mut self, step: Step) {
        self.now.iteration += 1;
        self.now.inner_iterations += step.inner_iterations;
    }

    pub fn count_retry(&mut self) {
        self.now.retry += 1;
    }

    /// The reason to stop whether or not the fit has converged, if there is one.
    pub fn limit(&self) -> Option<StopReason> {
        if self.halt.cancelled() {
            Some(StopReason::Cancelled)
        } else if self.now.iteration >= self.max_iterations {
            Some(StopReason::MaxIterations)
        } else {
            self.halt.out_of_time().then_some(StopReason::MaxSeconds)
        }
    }

    /// Fails the fit, at its present iteration, if these measures have overflowed.
    pub fn finite(&self, measures: Measures) -> Result<Measures, FitError> {
        match measures.are_finite() {
            true => Ok(measures),
            false => Err(FitError::NonFinite { iteration: self.now.iteration }),
        }
    }
}
