//! The one loop: start, step, measure, stop. A method only takes the steps.

use std::time::{Duration, Instant};

use ndarray::Array2;

use super::cells::{Cells, Operands};
use super::divergence::Divergence;
use super::halt::Halt;
use super::least_squares::LeastSquares;
use super::method::Step;
use super::model::{Measures, Model};
use super::pair::{Factors, Pair, SIDES};
use super::problem::Problem;
use super::state::State;
use super::stopping::Stopping;
use super::symmetric::Symmetric;
use super::weighted::Weighted;
use super::{
    Checkpoint, Data, Fit, FitError, FitResult, Given, Init, Loss, Mark, ModelKind, Precision,
    Settings, Solver, StopReason, SumToOne, TracePoint, Watcher, diagnose, init, replace, serve,
};
use crate::kernels::{Panels, Real, gram};
use crate::matrix::Dense;

/// Multiply-adds per product below which `f32` saves no time worth having.
const WORTH_F32: usize = 500_000;
/// From this relative error up, `f32` measures it to better than 1e-6 of itself.
const LOOSE: f64 = 0.3;
/// A relative error that no other start needs to improve on.
const EXACT: f64 = 1e-7;

/// Factorizes data that are not all zero, with resolved settings, afresh or from a checkpoint.
pub fn factorize(
    data: &Data,
    given: &Given,
    settings: &Settings,
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let mark = resume.as_ref().map_or_else(Mark::default, |checkpoint| checkpoint.mark);
    let now = Instant::now();
    let cells = &Cells::new(data, settings);
    let problem = Problem::new(cells, given, settings);
    let known = Pair::from_fn(|side| given.factor(side).map(|x| problem.units.import(side, x)));
    let both_free = problem.fixed.is_none();
    let mut warnings = Vec::from_iter(diagnose::identical_start(&known).filter(|_| both_free));
    let allowed = settings
        .max_seconds
        .and_then(|limit| Duration::try_from_secs_f64((limit - mark.seconds).max(0.0)).ok());
    let (empty_rows, empty_cols) = data.v.empty_lines();
    let mut run = Run {
        cells,
        settings,
        problem,
        empty: Pair { w: empty_rows, h: empty_cols },
        halt: Halt {
            cancel: watcher.cancel(),
            deadline: allowed.and_then(|time| now.checked_add(time)),
        },
        stopping: Stopping::new(settings, mark.first_gradient_norm),
        started: now,
        earlier_seconds: mark.seconds,
        iteration: mark.iteration,
        inner_iterations: mark.inner_iterations,
        retry: mark.retry,
        incumbent: None,
        watcher,
    };
    let start = match resume {
        Some(Checkpoint { w, h, .. }) => {
            let x = Pair { w, h };
            Start::Resumed(Pair::from_fn(|side| problem.units.import(side, &x[side])))
        }
        None => Start::From(known),
    };
    let Ending { mut x, gram, measures, reason, precision } = run.best_attempt(start)?;
    let point = run.point(&measures);
    watcher.point(point);

    if both_free {
        let bounded = (cells.weights.is_none() && settings.model == ModelKind::Nmf)
            .then_some(point.relative_error);
        warnings.extend(diagnose::redundant_components(&cells.v, &gram, settings, bounded));
    }
    warnings.extend(diagnose::unobserved(data.unobserved_lines()));
    warnings.extend(diagnose::unconverged(reason, settings));
    if let Some((side, fixed)) = problem.fixed.and_then(|side| Some((side, given.factor(side)?))) {
        x[side] = fixed.clone();
    }
    Ok(Fit {
        w: x.w,
        h: x.h,
        result: FitResult::new(settings.rank, point, reason, precision),
        warnings,
        mark: run.mark(),
    })
}

struct Run<'a> {
    cells: &'a Cells<'a>,
    settings: &'a Settings,
    problem: Problem,
    /// The columns of Wᵀ and H that belong to rows and columns of V with only zeros.
    empty: Pair<Vec<usize>>,
    halt: Halt<'a>,
    stopping: Stopping<'a>,
    started: Instant,
    /// Spent before the checkpoint that this run began from.
    earlier_seconds: f64,
    iteration: u64,
    inner_iterations: u64,
    retry: u64,
    /// During a retry, the best result so far. The trace shows it until it is beaten.
    incumbent: Option<Ending>,
    watcher: &'a dyn Watcher,
}

enum Start {
    From(init::Partial),
    Resumed(Factors<f64>),
    Retry,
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
    fn best_attempt(&mut self, start: Start) -> Result<Ending, FitError> {
        let mut best = self.attempt(start)?;
        while self.retry < self.settings.solver_options.retries.unwrap_or(0)
            && best.reason == StopReason::Progress
            && best.measures.misfit > EXACT
            && self.limit().is_none()
        {
            self.retry += 1;
            self.incumbent = Some(best);
            self.stopping.restart_window();
            let ending = self.attempt(Start::Retry)?;
            best = self.incumbent.take().expect("it was just set");
            if ending.measures.misfit < (1.0 - self.settings.tol) * best.measures.misfit
                || ending.reason == StopReason::TargetError
            {
                best = ending;
            } else if ending.reason == StopReason::Cancelled {
                best.reason = ending.reason;
            }
        }
        Ok(best)
    }

    fn attempt(&mut self, start: Start) -> Result<Ending, FitError> {
        let precision = self.settings.precision;
        if precision == Precision::F32 || (precision == Precision::Auto && self.f32_pays(&start)) {
            return self.in_f32(start);
        }
        let data = Operands::new(self.cells, true);
        self.in_f64(&data, self.start(&data, start))
    }

    fn f32_pays(&self, start: &Start) -> bool {
        let Settings { solver, loss, model, rank, .. } = *self.settings;
        let is_tame = |x: &Panels<f64>| (1e-3..1e3).contains(&x.max_abs());
        let tame_start = SIDES.into_iter().all(|side| match start {
            Start::From(known) => known[side].as_ref().is_none_or(is_tame),
            Start::Resumed(x) => is_tame(&x[side]),
            Start::Retry => true,
        });
        let tolerant = match loss {
            Loss::Frobenius => solver.tolerates_f32(),
            Loss::Kl => true,
            Loss::ItakuraSaito => false,
        };
        // Weights other than zero and one may span more than `f32` can add up.
        tolerant
            && tame_start
            && model == ModelKind::Nmf
            && self.cells.weighted_v.is_none()
            && self.problem.fixed.is_none()
            && self.cells.v.matrix.values().len() * rank * if loss == Loss::Kl { 10 } else { 1 }
                >= WORTH_F32
    }

    fn start<T: Real>(&self, data: &Operands<T>, start: Start) -> Factors<T> {
        match start {
            Start::Resumed(x) => x.cast(),
            Start::From(known) => init::start(&data.v, self.problem, known, self.settings),
            Start::Retry => {
                // Far from the seeds of other jobs, which people count up from a small number.
                let seed = self.settings.seed ^ self.retry << 48;
                let settings = Settings { init: Init::Random, seed, ..self.settings.clone() };
                init::start(&data.v, self.problem, Pair::default(), &settings)
            }
        }
    }

    fn in_f32(&mut self, start: Start) -> Result<Ending, FitError> {
        let may_widen = self.settings.precision == Precision::Auto;
        let Leg { x, measures, reason, .. } = {
            let data = Operands::<f32>::new(self.cells, true);
            self.iterate(&data, self.start(&data, start), may_widen)?
        };
        if let Some(reason) = reason
            && self.needs_no_finish(reason, &measures)
        {
            return Ok(self.ending(&x, measures, reason, Precision::F32));
        }
        let mut x = x.cast();
        if let Some(reason) = reason {
            let ending =
                self.finish(&Operands::new(self.cells, false), x, reason, Precision::F32)?;
            // A threshold that was met only thanks to rounding has not been met.
            let confirmed =
                !reason.converged() || self.stopping.converged(&ending.measures).is_some();
            if confirmed || !may_widen {
                return Ok(ending);
            }
            x = Pair::from_fn(|side| self.problem.units.import(side, &ending.x[side]));
        }
        self.stopping.restart_window();
        self.in_f64(&Operands::new(self.cells, true), x)
    }

    fn in_f64(&mut self, data: &Operands<f64>, x: Factors<f64>) -> Result<Ending, FitError> {
        let Leg { x, reason, .. } = self.iterate(data, x, false)?;
        self.finish(data, x, reason.expect("`f64` is never given up"), Precision::F64)
    }

    fn model<'b, T: Real>(&self, data: &'b Operands<T>, mut x: Factors<T>) -> Box<dyn Model<T> + 'b>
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
        if settings.loss != Loss::Frobenius {
            Box::new(Divergence::new(data, problem, x, settings))
        } else if settings.model == ModelKind::Symmetric {
            Box::new(Symmetric::new(&data.v, problem, x.w, settings))
        } else if data.weights.is_some() {
            Box::new(Weighted::new(data, problem, x, settings))
        } else {
            Box::new(LeastSquares::new(State::new(&data.v, problem, x), settings))
        }
    }

    /// Steps until there is a reason to stop or, with `may_widen`, to go on in `f64` (`None`).
    fn iterate<T: Real>(
        &mut self,
        data: &Operands<T>,
        mut x: Factors<T>,
        may_widen: bool,
    ) -> Result<Leg<T>, FitError> {
        let mut last_misfit = f64::INFINITY;
        loop {
            let mut leg = self.descend(data, x, may_widen)?;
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
        let worthwhile = (tol * error * error).max(1e-24) * self.cells.v.norm_squared;
        solver == Solver::Ehals
            && theta == 0.0
            && self.cells.weights.is_none()
            && self.problem.penalty.is_zero()
            && self.settings.model != ModelKind::Symmetric
            && self.problem.fixed.is_none()
            && replace::revive(&self.cells.v, x, worthwhile, &self.halt)
    }

    fn descend<T: Real>(
        &mut self,
        data: &Operands<T>,
        start: Factors<T>,
        may_widen: bool,
    ) -> Result<Leg<T>, FitError> {
        let mut model = self.model(data, start);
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
                let (kept, x) = best.unwrap_or_else(|| (measures, model.into_factors()));
                let strayed = measures.misfit > (1.0 + self.settings.tol) * kept.misfit;
                return Ok(Leg { x, measures: kept, reason, strayed });
            }
            match &mut best {
                Some((best, x)) if measures.misfit < best.misfit => {
                    *best = measures;
                    SIDES.into_iter().for_each(|side| x[side].copy_from(&model.factors()[side]));
                }
                None if self.settings.solver.can_worsen()
                    || self.settings.loss != Loss::Frobenius =>
                {
                    best = Some((measures, model.factors().clone()))
                }
                _ => {}
            }
            if self.watcher.wants_checkpoint() {
                match &best {
                    Some((measures, x)) => self.checkpoint(x, measures),
                    None => self.checkpoint(model.factors(), &measures),
                }
            }
            self.watcher.point(self.point(&measures));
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
        let Settings { loss, sum_to_one, target_error, .. } = *self.settings;
        (loss, sum_to_one) == (Loss::Frobenius, SumToOne::None)
            && !serve::is_reshaped(self.settings)
            && self.cells.weights.is_none()
            && reason == StopReason::TargetError
            && measures.relative_error >= LOOSE
            && target_error.is_some_and(|target| measures.relative_error <= (1.0 - 1e-6) * target)
    }

    /// Puts the factors in the form in which they are served, and measures them in `f64`.
    fn finish(
        &self,
        data: &Operands<f64>,
        mut x: Factors<f64>,
        reason: StopReason,
        precision: Precision,
    ) -> Result<Ending, FitError> {
        // Rounding moves the sums a little with every step.
        SIDES.into_iter().for_each(|side| self.problem.domain[side].rescale(&mut x[side]));
        let mut model = self.model(data, x);
        if reason == StopReason::Progress {
            model.settle(&self.halt);
        }
        if serve::is_reshaped(self.settings) {
            let mut x = model.into_factors();
            serve::reshape(&mut x, self.problem, self.settings, self.cells.v.norm_squared);
            model = self.model(data, x);
        }
        Ok(self.ending(model.factors(), self.measure(&*model)?, reason, precision))
    }

    fn ending<T: Real>(
        &self,
        x: &Factors<T>,
        measures: Measures,
        reason: StopReason,
        precision: Precision,
    ) -> Ending {
        let gram = Pair::from_fn(|side| gram(&x[side]));
        Ending {
            x: Pair::from_fn(|side| self.problem.units.export(side, &x[side])),
            gram,
            measures,
            reason,
            precision,
        }
    }

    fn checkpoint<T: Real>(&self, x: &Factors<T>, measures: &Measures) {
        let Pair { w, h } =
            match self.incumbent.as_ref().filter(|best| best.measures.misfit < measures.misfit) {
                Some(best) => best.x.clone(),
                None => Pair::from_fn(|side| self.problem.units.export(side, &x[side])),
            };
        self.watcher.checkpoint(Checkpoint { w, h, mark: self.mark() });
    }

    fn mark(&self) -> Mark {
        Mark {
            iteration: self.iteration,
            inner_iterations: self.inner_iterations,
            seconds: self.earlier_seconds + self.started.elapsed().as_secs_f64(),
            first_gradient_norm: self.stopping.first_gradient_norm,
            retry: self.retry,
        }
    }

    fn measure<T: Real>(&self, model: &dyn Model<T>) -> Result<Measures, FitError> {
        let measures = model.measure();
        let numbers = [
            measures.objective + measures.penalty,
            measures.relative_error,
            measures.projected_gradient_norm,
        ];
        match numbers.into_iter().all(f64::is_finite) {
            true => Ok(measures),
            false => Err(FitError::NonFinite { iteration: self.iteration }),
        }
    }

    fn point(&self, measures: &Measures) -> TracePoint {
        let measures = self
            .incumbent
            .as_ref()
            .map(|best| &best.measures)
            .filter(|best| best.misfit < measures.misfit)
            .unwrap_or(measures);
        TracePoint {
            iteration: self.iteration,
            seconds: self.mark().seconds,
            objective: measures.objective,
            penalty: measures.penalty,
            relative_error: measures.relative_error,
            projected_gradient_norm: measures.projected_gradient_norm,
            residual_norm: measures.relative_error
                * self.cells.v.norm_squared.sqrt()
                * self.cells.v.unit,
            inner_iterations: self.inner_iterations,
            sparseness_w: measures.sparseness.w,
            sparseness_h: measures.sparseness.h,
        }
    }
}
