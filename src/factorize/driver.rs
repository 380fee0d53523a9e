//! The one loop: start, step, measure, stop. A method only takes the steps.

use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use ndarray::Array2;

use super::domain::Domain;
use super::halt::Halt;
use super::kl::Kl;
use super::least_squares::LeastSquares;
use super::method::Step;
use super::model::{Measures, Model};
use super::normalize::normalize;
use super::pair::{Factors, Pair, SIDES};
use super::problem::Problem;
use super::state::State;
use super::stopping::Stopping;
use super::{
    Fit, FitError, FitResult, Given, Init, Loss, Normalize, Precision, Settings, StopReason,
    SumToOne, TracePoint,
};
use super::{Solver, diagnose, init, replace};
use crate::kernels::{Operand, Real, Scaled, gram};
use crate::matrix::{Dense, Matrix};

/// Multiply-adds per product below which `f32` saves no time worth having.
const WORTH_F32: usize = 500_000;
/// From this relative error up, `f32` measures it to better than 1e-6 of itself.
const LOOSE: f64 = 0.3;
/// A relative error that no other start needs to improve on.
const EXACT: f64 = 1e-7;

/// Factorizes `v`, which is nonnegative, complete and not all zero, with resolved settings.
///
/// `trace` gets every iteration's point; the last describes the factors returned. Setting `cancel`
/// ends the fit with the best factors so far.
pub fn factorize(
    v: &Matrix,
    given: &Given,
    settings: &Settings,
    cancel: &AtomicBool,
    trace: &mut dyn FnMut(TracePoint),
) -> Result<Fit, FitError> {
    let started = Instant::now();
    let v = &Scaled::new(v, settings.rank);
    let problem = Problem::new(v.unit, given, settings);
    let known = Pair::from_fn(|side| given.factor(side).map(|x| problem.units.import(side, x)));
    let both_free = problem.fixed.is_none();
    let mut warnings = Vec::from_iter(diagnose::identical_start(&known).filter(|_| both_free));
    let allowed = settings.max_seconds.and_then(|limit| Duration::try_from_secs_f64(limit).ok());
    let (empty_rows, empty_cols) = v.matrix.empty_lines();
    let mut run = Run {
        v,
        settings,
        problem,
        empty: Pair { w: empty_rows, h: empty_cols },
        halt: Halt { cancel, deadline: allowed.and_then(|time| started.checked_add(time)) },
        stopping: Stopping::new(settings),
        started,
        iteration: 0,
        inner_iterations: 0,
        retry: 0,
        incumbent: None,
        trace,
    };

    let ending = run.best_attempt(known)?;
    let Ending { mut x, gram, measures, reason, precision } = ending;
    let point = run.point(&measures);
    (run.trace)(point);
    if both_free {
        warnings.extend(diagnose::redundant_components(
            v,
            &gram,
            problem.smoothing,
            point.relative_error,
        ));
    }
    warnings.extend(diagnose::unconverged(reason, settings));
    if let Some((side, fixed)) = problem.fixed.and_then(|side| Some((side, given.factor(side)?))) {
        x[side] = fixed.clone();
    }
    Ok(Fit { w: x.w, h: x.h, result: FitResult::new(point, reason, precision), warnings })
}

struct Run<'a> {
    v: &'a Scaled<'a>,
    settings: &'a Settings,
    problem: Problem,
    /// The columns of Wᵀ and H that belong to rows and columns of V with only zeros.
    empty: Pair<Vec<usize>>,
    halt: Halt<'a>,
    stopping: Stopping<'a>,
    started: Instant,
    iteration: u64,
    inner_iterations: u64,
    retry: u64,
    /// During a retry, the best result so far. The trace shows it until it is beaten.
    incumbent: Option<Measures>,
    trace: &'a mut dyn FnMut(TracePoint),
}

/// One run of the method from a fresh start.
struct Leg<T> {
    /// The best factors, and their measures.
    x: Factors<T>,
    measures: Measures,
    reason: Option<StopReason>,
    /// The last iterate was clearly worse than the best.
    strayed: bool,
}

struct Ending {
    /// In the user's units.
    x: Pair<Dense>,
    gram: Pair<Array2<f64>>,
    measures: Measures,
    reason: StopReason,
    precision: Precision,
}

impl<'a> Run<'a> {
    fn best_attempt(&mut self, known: init::Partial) -> Result<Ending, FitError> {
        let mut best = self.attempt(known)?;
        while self.retry < self.settings.solver_options.retries.unwrap_or(0)
            && best.reason == StopReason::Progress
            && best.measures.misfit > EXACT
            && self.limit().is_none()
        {
            self.retry += 1;
            self.incumbent = Some(best.measures);
            self.stopping.restart_window();
            let ending = self.attempt(Pair::default())?;
            if ending.measures.misfit < (1.0 - self.settings.tol) * best.measures.misfit
                || ending.reason == StopReason::TargetError
            {
                best = ending;
            } else if ending.reason == StopReason::Cancelled {
                best.reason = ending.reason;
            }
        }
        self.incumbent = None;
        Ok(best)
    }

    fn attempt(&mut self, known: init::Partial) -> Result<Ending, FitError> {
        let Settings { precision, solver, rank, .. } = *self.settings;
        let fits_f32 =
            |side| known[side].as_ref().is_none_or(|x| (1e-3..1e3).contains(&x.max_abs()));
        let f32_pays = solver.tolerates_f32()
            && self.problem.fixed.is_none()
            && self.v.matrix.values().len() * rank >= WORTH_F32
            && SIDES.into_iter().all(fits_f32);
        if precision == Precision::F32 || (precision == Precision::Auto && f32_pays) {
            return self.in_f32(known);
        }
        let operand = Operand::packed(self.v);
        self.in_f64(&operand, self.start(&operand, known))
    }

    fn start<T: Real>(&self, operand: &Operand<T>, known: init::Partial) -> Factors<T> {
        let mut settings = self.settings.clone();
        if self.retry > 0 {
            // Far from the seeds of other jobs, which people count up from a small number.
            (settings.init, settings.seed) = (Init::Random, settings.seed ^ self.retry << 48);
        }
        init::start(operand, self.problem, known, &settings)
    }

    fn in_f32(&mut self, known: init::Partial) -> Result<Ending, FitError> {
        let may_widen = self.settings.precision == Precision::Auto;
        let Leg { x, measures, reason, .. } = {
            let operand = Operand::<f32>::packed(self.v);
            self.iterate(&operand, self.start(&operand, known), may_widen)?
        };
        if let Some(reason) = reason
            && self.needs_no_finish(reason, &measures)
        {
            let gram = Pair::from_fn(|side| gram(&x[side]));
            let [w, h] = SIDES.map(|side| self.problem.units.export(side, &x[side]));
            return Ok(Ending {
                x: Pair { w, h },
                gram,
                measures,
                reason,
                precision: Precision::F32,
            });
        }
        let mut x = x.cast();
        if let Some(reason) = reason {
            let ending = self.finish(&Operand::streamed(self.v), x, reason, Precision::F32)?;
            // A threshold that was met only thanks to rounding has not been met.
            let confirmed =
                !reason.converged() || self.stopping.converged(&ending.measures).is_some();
            if confirmed || !may_widen {
                return Ok(ending);
            }
            x = Pair::from_fn(|side| self.problem.units.import(side, &ending.x[side]));
        }
        self.stopping.restart_window();
        self.in_f64(&Operand::packed(self.v), x)
    }

    fn in_f64(&mut self, operand: &Operand<f64>, x: Factors<f64>) -> Result<Ending, FitError> {
        let Leg { x, reason, .. } = self.iterate(operand, x, false)?;
        self.finish(operand, x, reason.expect("`f64` is never given up"), Precision::F64)
    }

    fn model<'b, T: Real>(
        &self,
        operand: &'b Operand<T>,
        mut x: Factors<T>,
    ) -> Box<dyn Model<T> + 'b>
    where
        'a: 'b,
    {
        // Zero is the best value for an empty row or column, and some methods only approach it.
        for side in self
            .problem
            .free_sides()
            .filter(|&side| self.problem.domain[side] == Domain::Nonnegative)
        {
            for &col in &self.empty[side] {
                (0..self.settings.rank).for_each(|k| x[side].set(k, col, 0.0));
            }
        }
        match self.settings.loss {
            Loss::Frobenius => {
                Box::new(LeastSquares::new(State::new(operand, self.problem, x), self.settings))
            }
            Loss::Kl => Box::new(Kl::new(operand, self.problem, x)),
        }
    }

    /// Steps until there is a reason to stop or, with `may_widen`, to go on in `f64` (`None`).
    fn iterate<T: Real>(
        &mut self,
        operand: &Operand<T>,
        mut x: Factors<T>,
        may_widen: bool,
    ) -> Result<Leg<T>, FitError> {
        let mut last_misfit = f64::INFINITY;
        loop {
            let mut leg = self.descend(operand, x, may_widen)?;
            let misfit = leg.measures.misfit;
            // The error also stops falling when a method has lost its way, or left components idle.
            let worth_another_leg = leg.reason == Some(StopReason::Progress)
                && misfit < (1.0 - self.settings.tol) * last_misfit
                && self.limit().is_none()
                && (leg.strayed || self.revive(&mut leg.x, misfit));
            if !worth_another_leg {
                return Ok(leg);
            }
            (x, last_misfit) = (leg.x, misfit);
            self.stopping.restart_window();
        }
    }

    fn revive<T: Real>(&self, x: &mut Factors<T>, error: f64) -> bool {
        let Settings { solver, theta, tol, .. } = *self.settings;
        let worthwhile = (tol * error * error).max(1e-24) * self.v.norm_squared;
        solver == Solver::Ehals
            && theta == 0.0
            && self.problem.fixed.is_none()
            && replace::revive(self.v, x, worthwhile, &self.halt)
    }

    fn descend<T: Real>(
        &mut self,
        operand: &Operand<T>,
        start: Factors<T>,
        may_widen: bool,
    ) -> Result<Leg<T>, FitError> {
        let mut model = self.model(operand, start);
        let mut best: Option<(Measures, Factors<T>)> = None;
        let mut step = Step::default();
        loop {
            let measures = self.measure(&*model)?;
            self.stopping.record(&measures, step);
            let widen = may_widen && self.stopping.needs_f64(&measures);
            let reason = self.stopping.converged(&measures).filter(|_| !widen).or(self.limit());
            if reason.is_some() || widen {
                // The papers' rules are statements about the last iterate.
                let best = best.filter(|(best, _)| {
                    best.misfit < measures.misfit
                        && !matches!(
                            reason,
                            Some(StopReason::ProjectedGradient | StopReason::ApproximateGradient)
                        )
                });
                let (kept, x) = best.unwrap_or_else(|| (measures, model.finish().0));
                let strayed = measures.misfit > (1.0 + self.settings.tol) * kept.misfit;
                return Ok(Leg { x, measures: kept, reason, strayed });
            }
            match &mut best {
                Some((best, x)) if measures.misfit < best.misfit => {
                    *best = measures;
                    SIDES.into_iter().for_each(|side| x[side].copy_from(&model.factors()[side]));
                }
                None if self.settings.solver.can_worsen() => {
                    best = Some((measures, model.factors().clone()))
                }
                _ => {}
            }
            let point = self.point(&measures);
            (self.trace)(point);
            step = model.step(&self.halt);
            self.iteration += 1;
            self.inner_iterations += step.inner_iterations;
        }
    }

    fn limit(&self) -> Option<StopReason> {
        if self.halt.cancelled() {
            Some(StopReason::Cancelled)
        } else if self.iteration >= self.settings.max_iterations {
            Some(StopReason::MaxIterations)
        } else {
            self.halt.out_of_time().then_some(StopReason::MaxSeconds)
        }
    }

    /// Whether factors in `f32` can be served as they are, with the measures taken in `f32`.
    fn needs_no_finish(&self, reason: StopReason, measures: &Measures) -> bool {
        let Settings { loss, normalize, sum_to_one, target_error, .. } = *self.settings;
        (loss, normalize, sum_to_one) == (Loss::Frobenius, Normalize::None, SumToOne::None)
            && reason == StopReason::TargetError
            && measures.relative_error >= LOOSE
            && target_error.is_some_and(|target| measures.relative_error <= (1.0 - 1e-6) * target)
    }

    /// Puts the factors in the form in which they are served, and measures them in `f64`.
    fn finish(
        &self,
        operand: &Operand<f64>,
        mut x: Factors<f64>,
        reason: StopReason,
        precision: Precision,
    ) -> Result<Ending, FitError> {
        // Rounding moves the sums a little with every step.
        SIDES.into_iter().for_each(|side| self.problem.domain[side].rescale(&mut x[side]));
        let mut model = self.model(operand, x);
        if reason == StopReason::Progress {
            model.settle(&self.halt);
        }
        if self.settings.normalize != Normalize::None {
            let (mut x, _) = model.finish();
            normalize(&mut x, self.settings.normalize, self.problem.units);
            model = self.model(operand, x);
        }
        let measures = self.measure(&*model)?;
        let (x, gram) = model.finish();
        let x = Pair::from_fn(|side| self.problem.units.export(side, &x[side]));
        Ok(Ending { x, gram, measures, reason, precision })
    }

    fn measure<T: Real>(&self, model: &dyn Model<T>) -> Result<Measures, FitError> {
        let measures = model.measure();
        let numbers =
            [measures.objective, measures.relative_error, measures.projected_gradient_norm];
        match numbers.into_iter().all(f64::is_finite) {
            true => Ok(measures),
            false => Err(FitError::NonFinite { iteration: self.iteration }),
        }
    }

    fn point(&self, measures: &Measures) -> TracePoint {
        let measures = self
            .incumbent
            .as_ref()
            .filter(|best| best.misfit < measures.misfit)
            .unwrap_or(measures);
        TracePoint {
            iteration: self.iteration,
            seconds: self.started.elapsed().as_secs_f64(),
            objective: measures.objective,
            relative_error: measures.relative_error,
            projected_gradient_norm: measures.projected_gradient_norm,
            residual_norm: measures.relative_error * self.v.norm_squared.sqrt() * self.v.unit,
            inner_iterations: self.inner_iterations,
            sparseness_w: measures.sparseness.w,
            sparseness_h: measures.sparseness.h,
        }
    }
}
