//! Which starts are tried, in which precision, and how each is finished.

use super::descent::Leg;
use super::final_scale;
use super::fitting::{Ending, Fitting, Start};
use super::outcome::{FitError, StopReason};
use crate::factorize::problem::{Factors, Measures, Operands, Pair, SIDES};
use crate::factorize::settings::{Init, Loss, ModelKind, Precision, Settings, SumToOne};
use crate::factorize::start::starting_factors;
use crate::kernels::{Panels, Real, gram};

/// Multiply-adds per product below which `f32` saves no time worth having.
const WORTH_F32: usize = 500_000;
/// From this relative error up, `f32` measures it to better than 1e-6 of itself.
const LOOSE: f64 = 0.3;
/// A relative error that no other start needs to improve on.
const EXACT: f64 = 1e-7;

impl Fitting<'_> {
    pub(super) fn best_attempt(&mut self, start: Start) -> Result<Ending, FitError> {
        let mut best = self.attempt(start)?;
        while self.retry < self.settings.solver_options.retries.unwrap_or(0)
            && best.reason.converged()
            && best.reason != StopReason::TargetError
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
        let operands = Operands::new(self.scaled, true);
        self.in_f64(&operands, self.start(&operands, start))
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
        // A division and a logarithm for each cell cost more than the products do.
        let work =
            self.scaled.v.matrix.values().len() * rank * if loss == Loss::Kl { 10 } else { 1 };
        // Weights other than zero and one may span more than `f32` can add up.
        tolerant
            && tame_start
            && model == ModelKind::Nmf
            && self.scaled.weighted_v.is_none()
            && self.problem.fixed.is_none()
            && work >= WORTH_F32
    }

    fn start<T: Real>(&self, operands: &Operands<T>, start: Start) -> Factors<T> {
        match start {
            Start::Resumed(x) => x.cast(),
            Start::From(known) => starting_factors(operands, self.problem, known, self.settings),
            Start::Retry => {
                // Far from the seeds of other jobs, which people count up from a small number.
                let seed = self.settings.seed ^ self.retry << 48;
                let settings = Settings { init: Init::Random, seed, ..self.settings.clone() };
                starting_factors(operands, self.problem, Pair::default(), &settings)
            }
        }
    }

    fn in_f32(&mut self, start: Start) -> Result<Ending, FitError> {
        let may_widen = self.settings.precision == Precision::Auto;
        let Leg { x: narrow, measures, reason, .. } = {
            let operands = Operands::<f32>::new(self.scaled, true);
            self.iterate(&operands, self.start(&operands, start), may_widen)?
        };
        if let Some(reason) = reason
            && self.needs_no_finish(reason, &measures)
        {
            return Ok(self.ending(&narrow, measures, reason, Precision::F32));
        }
        let mut x = narrow.cast();
        drop(narrow);
        if let Some(reason) = reason {
            let ending =
                self.finish(&Operands::new(self.scaled, false), x, reason, Precision::F32)?;
            // A threshold that was met only thanks to rounding has not been met.
            let confirmed =
                !reason.converged() || self.stopping.converged(&ending.measures).is_some();
            if confirmed || !may_widen {
                return Ok(ending);
            }
            x = self.problem.units.import(&ending.x);
        }
        self.stopping.restart_window();
        self.in_f64(&Operands::new(self.scaled, true), x)
    }

    fn in_f64(&mut self, operands: &Operands<f64>, x: Factors<f64>) -> Result<Ending, FitError> {
        let Leg { x, reason, .. } = self.iterate(operands, x, false)?;
        self.finish(operands, x, reason.expect("`f64` is never given up"), Precision::F64)
    }

    /// Whether factors in `f32` can be served as they are, with the measures taken in `f32`.
    fn needs_no_finish(&self, reason: StopReason, measures: &Measures) -> bool {
        let Settings { loss, sum_to_one, target_error, .. } = *self.settings;
        (loss, sum_to_one) == (Loss::Frobenius, SumToOne::None)
            && !final_scale::is_needed(self.settings)
            && self.scaled.weights.is_none()
            && reason == StopReason::TargetError
            && measures.relative_error >= LOOSE
            && target_error.is_some_and(|target| measures.relative_error <= (1.0 - 1e-6) * target)
    }

    /// Puts the factors in the form in which they are served, and measures them in `f64`.
    fn finish(
        &self,
        operands: &Operands<f64>,
        mut x: Factors<f64>,
        reason: StopReason,
        precision: Precision,
    ) -> Result<Ending, FitError> {
        // Rounding moves the sums a little with every step.
        SIDES.into_iter().for_each(|side| self.problem.domain[side].rescale(&mut x[side]));
        let mut model = self.model(operands, x);
        if reason == StopReason::Progress {
            model.settle(&self.halt);
        }
        if final_scale::is_needed(self.settings) {
            let mut x = model.into_factors();
            final_scale::apply(&mut x, self.problem, self.settings, self.scaled.v.norm_squared);
            model = self.model(operands, x);
        }
        let measures = self.measure(&*model)?;
        // The model's other arrays make room for the copy that is served.
        Ok(self.ending(&model.into_factors(), measures, reason, precision))
    }

    fn ending<T: Real>(
        &self,
        x: &Factors<T>,
        measures: Measures,
        reason: StopReason,
        precision: Precision,
    ) -> Ending {
        let gram = Pair::from_fn(|side| gram(&x[side]));
        Ending { x: self.problem.units.export(x), gram, measures, reason, precision }
    }
}
