//! The one loop: start, step, measure, stop. A method only takes the steps.

use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use super::method::{Halt, Step};
use super::outcome::StopReason;
use super::state::{Factors, Pair, SIDES, Smoothing, State};
use super::stopping::Stopping;
use super::units::Units;
use super::{Fit, FitError, FitResult, Precision, Settings, Solver, TracePoint};
use super::{diagnose, ehals, init};
use crate::kernels::{Operand, Real, Scaled, Side};
use crate::matrix::{Dense, Matrix};

/// Multiply-adds per product below which `f32` saves no time worth having.
const WORTH_F32: usize = 500_000;

/// Starting factors that the user supplies, of the right shapes.
pub type Given = Pair<Option<Dense>>;

/// Factorizes `v`, which is nonnegative, complete and not all zero.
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
    let settings = &settings.clone().resolved();
    let v = &Scaled::new(v);
    let largest = Pair::from_fn(|side| given[side].as_ref().map(|x| x.values.summary().max));
    let units = Units::new(v.unit, largest);
    let given = Pair::from_fn(|side| given[side].as_ref().map(|x| units.import(side, x)));
    let mut warnings = Vec::from_iter(diagnose::identical_start(&given));
    let allowed = settings.max_seconds.and_then(|limit| Duration::try_from_secs_f64(limit).ok());
    let (empty_rows, empty_cols) = v.matrix.empty_lines();
    let mut run = Run {
        v,
        settings,
        units,
        empty: Pair { w: empty_rows, h: empty_cols },
        halt: Halt { cancel, deadline: allowed.and_then(|time| started.checked_add(time)) },
        stopping: Stopping::new(settings),
        started,
        iteration: 0,
        inner_iterations: 0,
        trace,
    };

    let fits_f32 = |side| given[side].as_ref().is_none_or(|x| (1e-3..1e3).contains(&x.max_abs()));
    let begin_in_f32 = match settings.precision {
        Precision::Auto => {
            settings.solver.tolerates_f32()
                && v.matrix.values().len() * settings.rank >= WORTH_F32
                && SIDES.into_iter().all(fits_f32)
        }
        precision => precision == Precision::F32,
    };
    let ending = if begin_in_f32 { run.in_f32(given)? } else { run.in_f64(given)? };

    let Ending { x, point, reason, precision, gram } = ending;
    (run.trace)(point);
    warnings.extend(diagnose::idle_components(&gram, run.smoothing(), point.relative_error));
    warnings.extend(diagnose::unconverged(reason, settings));
    let result = FitResult {
        relative_error: point.relative_error,
        residual_norm: point.residual_norm,
        objective: point.objective,
        projected_gradient_norm: point.projected_gradient_norm,
        iterations: point.iteration,
        inner_iterations: point.inner_iterations,
        seconds: point.seconds,
        stop_reason: reason,
        converged: reason.converged(),
        sparseness_w: point.sparseness_w,
        sparseness_h: point.sparseness_h,
        precision,
    };
    Ok(Fit { w: units.export(Side::W, &x.w), h: units.export(Side::H, &x.h), result, warnings })
}

struct Run<'a> {
    v: &'a Scaled<'a>,
    settings: &'a Settings,
    units: Units,
    /// The columns of Wᵀ and H that belong to rows and columns of V with only zeros.
    empty: Pair<Vec<usize>>,
    halt: Halt<'a>,
    stopping: Stopping<'a>,
    started: Instant,
    iteration: u64,
    inner_iterations: u64,
    trace: &'a mut dyn FnMut(TracePoint),
}

struct Ending {
    x: Factors<f64>,
    gram: Pair<ndarray::Array2<f64>>,
    point: TracePoint,
    reason: StopReason,
    precision: Precision,
}

impl Run<'_> {
    fn smoothing(&self) -> Smoothing {
        Smoothing(self.settings.theta)
    }

    fn in_f32(&mut self, given: init::Partial) -> Result<Ending, FitError> {
        let may_widen = self.settings.precision == Precision::Auto;
        let (mut x, reason) = {
            let operand = Operand::<f32>::packed(self.v);
            let start = init::start(&operand, given, self.settings);
            let (x, reason) = self.iterate(&operand, start, may_widen)?;
            (x.cast(), reason)
        };
        if let Some(reason) = reason {
            let ending = self.finish(&Operand::streamed(self.v), x, reason, Precision::F32)?;
            // A threshold that was met only thanks to rounding has not been met.
            let confirmed = !reason.converged() || self.stopping.converged(&ending.point).is_some();
            if confirmed || !may_widen {
                return Ok(ending);
            }
            x = ending.x;
        }
        self.stopping.restart_window();
        self.in_f64(Pair { w: Some(x.w), h: Some(x.h) })
    }

    fn in_f64(&mut self, given: init::Partial) -> Result<Ending, FitError> {
        let operand = Operand::<f64>::packed(self.v);
        let start = init::start(&operand, given, self.settings);
        let (x, reason) = self.iterate(&operand, start, false)?;
        self.finish(&operand, x, reason.expect("`f64` is never given up"), Precision::F64)
    }

    /// Steps until there is a reason to stop or, with `may_widen`, to go on in `f64` (`None`).
    fn iterate<T: Real>(
        &mut self,
        operand: &Operand<T>,
        mut start: Factors<T>,
        may_widen: bool,
    ) -> Result<(Factors<T>, Option<StopReason>), FitError> {
        let solver = self.settings.solver;
        self.clear_empty(&mut start);
        let mut best = solver.can_worsen().then(|| (f64::INFINITY, start.clone()));
        let mut state = State::new(operand, self.smoothing(), start);
        let mut method = solver.start(&state, self.settings);
        let mut step = Step::default();
        loop {
            let point = self.measure(&state)?;
            self.stopping.record(&point, step.held_back);
            let widen = may_widen && self.stopping.needs_f64(&point);
            let reason = self.stopping.converged(&point).filter(|_| !widen).or(self.limit());
            if reason.is_some() || widen {
                // The papers' rule is a statement about the last iterate.
                let best = best.filter(|(error, _)| {
                    *error < point.relative_error && reason != Some(StopReason::ProjectedGradient)
                });
                return Ok((best.map_or(state.x, |(_, x)| x), reason));
            }
            if let Some((error, x)) = &mut best
                && point.relative_error < *error
            {
                *error = point.relative_error;
                SIDES.into_iter().for_each(|side| x[side].copy_from(&state.x[side]));
            }
            (self.trace)(point);
            step = method.step(&mut state, &self.halt);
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

    /// Measures the factors to be served, in `f64`.
    fn finish(
        &self,
        operand: &Operand<f64>,
        mut x: Factors<f64>,
        reason: StopReason,
        precision: Precision,
    ) -> Result<Ending, FitError> {
        self.clear_empty(&mut x);
        let mut state = State::new(operand, self.smoothing(), x);
        if self.settings.solver == Solver::Ehals && reason == StopReason::Progress {
            ehals::settle_w(&mut state, &self.halt);
        }
        let point = self.measure(&state)?;
        Ok(Ending { x: state.x, gram: state.gram, point, reason, precision })
    }

    /// Zero is the best value there, and some methods would only ever approach it.
    fn clear_empty<T: Real>(&self, x: &mut Factors<T>) {
        for side in SIDES {
            for &col in &self.empty[side] {
                (0..self.settings.rank).for_each(|k| x[side].set(k, col, 0.0));
            }
        }
    }

    fn measure<T: Real>(&self, state: &State<T>) -> Result<TracePoint, FitError> {
        let measures = state.measure();
        let residual_norm = measures.residual_squared.sqrt() * self.units.v;
        let point = TracePoint {
            iteration: self.iteration,
            seconds: self.started.elapsed().as_secs_f64(),
            objective: 0.5 * residual_norm * residual_norm,
            relative_error: (measures.residual_squared / self.v.norm_squared).sqrt(),
            projected_gradient_norm: self.units.gradient_norm(measures.gradient),
            residual_norm,
            inner_iterations: self.inner_iterations,
            sparseness_w: measures.sparseness.w,
            sparseness_h: measures.sparseness.h,
        };
        if point.objective.is_finite() && point.projected_gradient_norm.is_finite() {
            Ok(point)
        } else {
            Err(FitError::NonFinite { iteration: self.iteration })
        }
    }
}
