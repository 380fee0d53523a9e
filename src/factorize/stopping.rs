//! When a fit has converged, and when single precision can take it no further.

use std::collections::VecDeque;

use super::outcome::StopReason;
use super::{Settings, StopRule, TracePoint};

/// The `progress` rule compares the best error now with the best this many iterations ago.
const WINDOW: usize = 10;
/// Gains are measured against at least this relative error, so that an exact fit ends too.
const SMALLEST_REFERENCE: f64 = 1e-5;
/// A bound on the rounding noise of the squared relative error in `f32`.
const F32_NOISE: f64 = 4e-8;

pub struct Stopping<'a> {
    settings: &'a Settings,
    first_gradient_norm: Option<f64>,
    best_errors: VecDeque<f64>,
}

impl<'a> Stopping<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        Self { settings, first_gradient_norm: None, best_errors: VecDeque::new() }
    }

    /// Takes note of an iteration. One that `held_back` does not count towards `progress`.
    pub fn record(&mut self, point: &TracePoint, held_back: bool) {
        self.first_gradient_norm.get_or_insert(point.projected_gradient_norm);
        if held_back {
            return;
        }
        let best = self.best_errors.back().map_or(f64::INFINITY, |best| *best);
        if self.best_errors.len() > WINDOW {
            self.best_errors.pop_front();
        }
        self.best_errors.push_back(best.min(point.relative_error));
    }

    /// Forgets the errors so far, which are not comparable with those of another precision.
    pub fn restart_window(&mut self) {
        self.best_errors.clear();
    }

    /// The fall in the error over the window, as a share of the error.
    fn recent_gain(&self) -> Option<f64> {
        let (then, now) = (self.best_errors.front()?, self.best_errors.get(WINDOW)?);
        Some((then - now) / now.max(SMALLEST_REFERENCE))
    }

    /// The rule that `point`, the latest recorded, meets.
    pub fn converged(&self, point: &TracePoint) -> Option<StopReason> {
        let Settings { stop, tol, target_error, .. } = *self.settings;
        if target_error.is_some_and(|target| point.relative_error <= target) {
            return Some(StopReason::TargetError);
        }
        match stop {
            _ if tol == 0.0 => None,
            StopRule::Progress => (self.recent_gain()? < tol).then_some(StopReason::Progress),
            StopRule::ProjectedGradient => (point.projected_gradient_norm
                <= tol * self.first_gradient_norm?)
                .then_some(StopReason::ProjectedGradient),
        }
    }

    /// Whether `f32` can no longer tell the gains that the fit makes, or is asked for, from noise.
    pub fn needs_f64(&self, point: &TracePoint) -> bool {
        let visible_gain = F32_NOISE / point.relative_error.powi(2);
        let ends_first =
            self.settings.stop == StopRule::Progress && self.settings.tol >= visible_gain;
        point.relative_error < 0.02
            || (!ends_first && self.recent_gain().is_some_and(|gain| gain < 10.0 * visible_gain))
    }
}
