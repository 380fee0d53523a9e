//! What a fit serves if it is interrupted within a step.
//!
//! After a cancel or at `max_seconds`, a fit usually ends its step and serves the result. If a step
//! takes too long to wait for, the thread is unwound from inside a product, and the factors that it
//! was working on are lost. So such a fit keeps a copy of its best measured factors.

use std::time::Instant;

use super::precision::Arithmetic;
use super::progress::Progress;
use super::recorder::Recorder;
use crate::factorize::backend::{BackendError, Model, Setup};
use crate::factorize::noise::{Cells, LineFit, Noise, Product};
use crate::factorize::objective::{
    Factors, Given, Measures, Objective, Observations, Operands, Pair, ScaledMeasures, sparseness,
};
use crate::factorize::report::{Fit, FitError, StopReason, warnings};
use crate::factorize::solvers::Halt;
use crate::factorize::spec::{Init, Precision};
use crate::factorize::start::starting_factors;
use crate::stop::{self, GRACE};

/// The copy of the factors that an interrupted fit falls back on. It keeps nothing until it is
/// enabled, since most fits are never interrupted within a step.
#[derive(Default)]
pub struct Fallback {
    /// When the factors were last measured. `None` until [`Self::enable`] is called.
    last_measured: Option<Instant>,
    saved: Option<Saved>,
}

struct Saved {
    x: Factors<f64>,
    precision: Precision,
    /// `None` for a start, which has not been measured.
    measures: Option<Measures>,
}

impl Fallback {
    pub fn enable(&mut self) {
        self.last_measured.get_or_insert_with(Instant::now);
    }

    /// Saves the start, but only the fit's very first one. By the time of any later start, there is
    /// a measured iterate that is better.
    pub fn save_start<T: Arithmetic>(&mut self, x: &Factors<T>, progress: &Progress) {
        if self.last_measured.is_some() && self.saved.is_none() && !progress.has_stepped() {
            self.saved = Some(Saved { x: x.cast(), precision: T::PRECISION, measures: None });
        }
    }

    /// Saves the model's factors if steps are slow or a stop has been requested. While steps are
    /// quick, a stop waits for the next one to end, so no copy is made and interruption is switched
    /// off.
    pub fn save_iterate<T: Arithmetic>(
        &mut self,
        model: &dyn Model<T>,
        is_best: bool,
        halt: &Halt,
    ) -> Result<(), BackendError> {
        let Some(last_measured) = &mut self.last_measured else { return Ok(()) };
        let is_slow = std::mem::replace(last_measured, Instant::now()).elapsed() > GRACE;
        let is_needed = is_slow || halt.requested();
        stop::suspend_interruption(true);
        self.saved.take_if(|saved| !is_needed || is_best || saved.measures.is_none());
        if is_needed && self.saved.is_none() {
            let x = model.factors()?.cast();
            self.saved =
                Some(Saved { x, precision: T::PRECISION, measures: Some(model.measure()) });
        }
        stop::suspend_interruption(!is_needed);
        Ok(())
    }

    /// The result of a fit that has been interrupted.
    pub fn into_fit(
        self,
        objective: &Objective,
        progress: &Progress,
        recorder: &Recorder,
        (data, given): (&Observations, &Given),
    ) -> Result<Fit, FitError> {
        let mut fit = match self.saved {
            Some(Saved { x, precision, measures: Some(measures) }) => {
                recorder.snapshot(objective, progress, (&x, precision), &measures)
            }
            start => {
                let estimate = || {
                    let x = start.map_or_else(
                        || random_start(objective, given, progress.halt()),
                        |start| start.x,
                    );
                    estimated(objective, progress, recorder, &x, data)
                };
                stop::interruptible(None, estimate).ok_or(FitError::Cancelled)?
            }
        };
        if !progress.halt().cancelled() {
            fit.result.stop_reason = StopReason::MaxSeconds;
            fit.warnings.extend(warnings::unconverged(StopReason::MaxSeconds, objective.plan));
        }
        Ok(fit)
    }
}

/// Draws factors to serve for a fit that was interrupted before its own start was ready.
fn random_start(objective: &Objective, given: &Given, halt: &Halt) -> Factors<f64> {
    let Objective { scaled, plan, problem, pinned, .. } = objective;
    let known =
        Pair::from_fn(|side| given.factor(side).map(|x| problem.units.import_factor(side, x)));
    let (operands, plan) = (Operands::new(scaled, false), plan.with_init(Init::Random));
    let mut x = starting_factors(&operands, *problem, pinned, known, &plan, halt);
    pinned.impose(&mut x);
    x
}

/// Makes a result of factors that have not been measured. Measuring `x` would take as long as a
/// step, so its errors are estimated from a sample of the cells.
fn estimated(
    objective: &Objective,
    progress: &Progress,
    recorder: &Recorder,
    x: &Factors<f64>,
    data: &Observations,
) -> Fit {
    let &Objective { scaled, plan, problem, .. } = objective;
    // The loss and the residual here are placeholders. The estimates from the sample replace them
    // below.
    let measures = problem.measures(ScaledMeasures {
        loss: scaled.size,
        penalties: Setup::new(objective, &Operands::new(scaled, false)).penalties(x),
        residual_squared: scaled.v.norm_squared,
        gradient_norm: Pair::default(),
        sparseness: Pair::from_fn(|side| sparseness(&x[side])),
    });
    let mut fit = recorder.snapshot(objective, progress, (x, Precision::F64), &measures);
    let (cells, product) = (Cells::of(data), Product::new(&fit.w, &fit.h, plan.theta()));
    let sums = LineFit::of_sample(&cells, &product, &Noise::assumed(&cells, plan));
    fit.result.set_errors(sums, false);
    fit.warnings.push(warnings::estimated());
    fit
}
