//! The one loop: step, measure, stop.

use std::borrow::Cow;

use super::finish::precision_of;
use super::fitting::Fitting;
use super::stopping::EXACT;
use crate::factorize::backend::{Model, cuda, model_for, polish_for};
use crate::factorize::objective::{Factors, Measures, Operands, other};
use crate::factorize::report::{FitError, StopReason};
use crate::factorize::solvers::{Step, reseed, reseed_symmetric, revive};
use crate::factorize::spec::{Init, ModelKind, Settings, Solver};
use crate::kernels::{LANES, Real};

/// The iterations between two looks at whether the going is slow.
const PATIENCE: u64 = 200;
/// The multiplicative updates that bring a start within reach of Newton's method.
const WARM_UP: u64 = 2;

/// One run of the method from a fresh start.
pub(super) struct Descent<T> {
    /// The best factors, and their measures.
    pub x: Factors<T>,
    pub measures: Measures,
    pub reason: Option<StopReason>,
    /// The last iterate was clearly worse than the best.
    strayed: bool,
}

impl Descent<f32> {
    pub fn widened(self) -> Descent<f64> {
        let Self { x, measures, reason, strayed } = self;
        Descent { x: x.cast(), measures, reason, strayed }
    }
}

impl<'a> Fitting<'a> {
    /// For a descent up to the iteration `until` at most.
    fn model<'b, T: Real>(
        &self,
        operands: &'b Operands<T>,
        mut x: Factors<T>,
        until: u64,
    ) -> Result<Box<dyn Model<T> + 'b>, FitError>
    where
        'a: 'b,
    {
        let Self { problem, settings, .. } = *self;
        // Zero is the best value for an empty row or column, and some methods only approach it.
        for side in problem.free_sides().filter(|&side| !problem.domain[side].has_sums()) {
            for &col in &self.empty[side] {
                (0..settings.rank).for_each(|k| x[side].set(k, col, 0.0));
            }
        }
        self.pinned.impose(&mut x);
        if self.polishing {
            return Ok(polish_for(self.setup(operands), x));
        }
        // TF32 suits only the way down from a fresh start.
        let rough_steps = match self.iteration == self.attempt_began {
            true => until.min(settings.max_iterations).saturating_sub(self.iteration),
            false => 0,
        };
        let on_gpu = self.gpu.map(|gpu| cuda::model(gpu, self.setup(operands), &x, rough_steps));
        Ok(on_gpu.transpose()?.flatten().unwrap_or_else(|| model_for(self.setup(operands), x)))
    }

    /// Steps until there is a reason to stop, or to go on by the polish or, with `may_widen`, in
    /// `f64` (`None`).
    pub(super) fn iterate<T: Real>(
        &mut self,
        operands: &Operands<T>,
        mut x: Factors<T>,
        may_widen: bool,
    ) -> Result<Descent<T>, FitError> {
        let mut last_loss = f64::INFINITY;
        loop {
            let mut descent = self.descend(operands, x, may_widen, u64::MAX)?;
            let relative_loss = descent.measures.relative_loss;
            // The error also stops falling when a method has lost its way, or left components idle.
            let worth_going_on = descent.reason == Some(StopReason::Progress)
                && relative_loss < (1.0 - self.settings.tol) * last_loss
                && self.limit().is_none()
                && (descent.strayed || self.revive(&mut descent.x, relative_loss));
            if !worth_going_on {
                return Ok(descent);
            }
            (x, last_loss) = (descent.x, relative_loss);
            self.stopping.restart_window();
        }
    }

    /// Gives components that add nothing a new direction, for the polish to try. False if there are
    /// none.
    pub(super) fn reseed<T: Real>(&self, x: &mut Factors<T>) -> bool {
        let Settings { theta, model, seed, .. } = *self.settings;
        // A penalty or a prior empties components on purpose, and under smoothing none is idle
        // alone.
        let applies = self.problem.fixed.is_none()
            && !self.pinned.any()
            && theta == 0.0
            && self.problem.penalty.is_zero()
            && self.prior.is_none();
        applies
            && match model {
                ModelKind::Symmetric => reseed_symmetric(&self.scaled.v, x),
                _ => reseed(x, self.problem.scale_is_free(), seed ^ self.iteration),
            }
    }

    fn revive<T: Real>(&self, x: &mut Factors<T>, error: f64) -> bool {
        if self.polishing {
            return error > EXACT && self.reseed(x);
        }
        let Settings { solver, theta, tol, .. } = *self.settings;
        // A new component begins by fitting one row, and may go on to help as much in every other.
        let per_row = self.scaled.v.norm_squared / x.w.cols() as f64;
        let worthwhile = (tol * error * error).max(1e-24) * per_row;
        solver == Solver::Ehals
            && theta == 0.0
            && self.scaled.weights.is_none()
            && !self.pinned.any()
            && self.problem.penalty.is_zero()
            && self.settings.model != ModelKind::Symmetric
            && self.problem.scale_is_free()
            && revive(&self.scaled.v, x, worthwhile, &self.halt)
    }

    /// One run of a method, which pauses (`None`) at the iteration `until`.
    pub(super) fn descend<T: Real>(
        &mut self,
        operands: &Operands<T>,
        start: Factors<T>,
        may_widen: bool,
        until: u64,
    ) -> Result<Descent<T>, FitError> {
        let mut model = self.model(operands, start, until)?;
        // Of the best iterate before the present one.
        let (mut best, mut kept): (Option<Measures>, _) = (None, None);
        let can_worsen =
            self.settings.solver.can_worsen() || !self.settings.loss().is_least_squares();
        let mut step = Step::default();
        // Any iterate may turn out the best, and a checkpoint of that has all its measures.
        let may_serve_any = can_worsen && self.watcher.may_serve_checkpoint();
        loop {
            let in_detail = may_serve_any
                || self.watcher.wants_point(self.iteration)
                || self.stopping.needs_gradient();
            let measures = self.finite(if in_detail { model.measure() } else { model.errors() })?;
            self.check_backend()?;
            self.save_iterate(
                &*model,
                best.is_none_or(|best| measures.relative_loss < best.relative_loss),
            )?;
            self.stopping.record(&measures, step);
            let widen = may_widen && self.stopping.needs_f64(&measures);
            // A sketch leaves some lines for the first iteration to fit.
            let is_whole = self.iteration > 0 || self.settings.init != Init::Sketch;
            let reason =
                self.stopping.converged(&measures).filter(|_| is_whole && !widen).or(self.limit());
            let slow = reason.is_none() && self.is_slow_going(&*model)?;
            if slow {
                self.begin_polish(true);
            }
            if reason.is_some() || widen || slow || self.iteration >= until {
                // These rules are statements about the last iterate.
                let is_of_last = reason
                    .is_some_and(|reason| reason.converged() && reason != StopReason::Progress);
                let better =
                    best.filter(|best| best.relative_loss < measures.relative_loss && !is_of_last);
                let (best, x) = match better.zip(kept) {
                    Some((best, x)) => (best, model.recall(Cow::Owned(x))?.into_owned()),
                    None => (measures, model.into_factors()?),
                };
                let strayed =
                    measures.relative_loss > (1.0 + self.settings.tol) * best.relative_loss;
                return Ok(Descent { x, measures: best, reason, strayed });
            }
            let unbeaten = best.filter(|best| best.relative_loss <= measures.relative_loss);
            if self.watcher.wants_checkpoint() {
                match unbeaten.filter(|best| best.details.is_some()).zip(kept.as_ref()) {
                    Some((best, x)) => self.checkpoint(&*model.recall(Cow::Borrowed(x))?, &best),
                    None => self.checkpoint(model.factors()?, &self.finite(model.measure())?),
                }
            }
            self.point(&measures).into_iter().for_each(|point| self.watcher.point(point));
            step = if can_worsen && unbeaten.is_none() && !step.is_rough {
                best = Some(measures);
                model.step_keeping(&self.halt, &mut kept)?
            } else {
                model.step(&self.halt)?
            };
            self.iteration += 1;
            self.inner_iterations += step.inner_iterations;
        }
    }

    /// A crawl can also stay just above `tol`, for thousands of iterations.
    fn is_slow_going<T: Real>(&self, model: &dyn Model<T>) -> Result<bool, FitError> {
        Ok(self.may_polish()
            && !self.polishing
            && (self.iteration >= WARM_UP && self.projects_few_samples()
                || self.iteration % PATIENCE == PATIENCE - 1
                    && self.is_ill_conditioned(&model.factors()?.cast())))
    }

    /// Under a divergence, an update pays for a whole panel and Newton's method only for its samples.
    fn projects_few_samples(&self) -> bool {
        !self.settings.loss().is_least_squares()
            && self
                .problem
                .fixed
                .is_some_and(|fixed| self.scaled.v.width(other(fixed)) <= LANES / 4)
    }

    pub(super) fn limit(&self) -> Option<StopReason> {
        if self.halt.cancelled() {
            Some(StopReason::Cancelled)
        } else if self.iteration >= self.settings.max_iterations {
            Some(StopReason::MaxIterations)
        } else {
            self.halt.out_of_time().then_some(StopReason::MaxSeconds)
        }
    }

    fn checkpoint<T: Real>(&self, x: &Factors<T>, measures: &Measures) {
        self.watcher.checkpoint(self.as_it_stands(x, precision_of::<T>(), measures));
    }
}
