//! Which starts are tried, in which precision, and how each is finished.

use super::descent::Descent;
use super::fitting::{Fitting, Served, Start};
use super::prior_learning::PriorLearning;
use super::stopping::EXACT;
use crate::factorize::backend::cuda::Placed;
use crate::factorize::objective::{Factors, Measures, Operands, Pair, SIDES};
use crate::factorize::report::{FitError, StopReason};
use crate::factorize::spec::{Init, ModelKind, Precision, Settings};
use crate::factorize::start::starting_factors;
use crate::kernels::{Panels, Real};

/// Multiply-adds per product below which `f32` saves no time worth having.
const WORTH_F32: usize = 500_000;

/// How often one start may be sent on after it had seemed to converge.
const MOST_DESCENTS: usize = 60;

impl Fitting<'_> {
    pub(super) fn best_attempt(&mut self, start: Start) -> Result<Served, FitError> {
        let mut best = self.attempt(start)?;
        while self.retry < self.settings.solver_options.retries.unwrap_or(0)
            && best.reason.converged()
            && best.reason != StopReason::TargetError
            && best.measures.relative_loss > EXACT
            && self.limit().is_none()
        {
            self.retry += 1;
            self.attempt_began = self.iteration;
            self.incumbent = Some(best);
            let ending = self.attempt(Start::Retry)?;
            best = self.incumbent.take().expect("it was just set");
            if ending.measures.relative_loss
                < (1.0 - self.settings.tol) * best.measures.relative_loss
                || ending.reason == StopReason::TargetError
            {
                best = ending;
            } else if ending.reason == StopReason::Cancelled {
                best.reason = ending.reason;
            }
        }
        Ok(best)
    }

    /// Descends until the served factors bear out the reason for stopping.
    fn attempt(&mut self, mut start: Start) -> Result<Served, FitError> {
        let may_widen = self.settings.precision == Precision::Auto;
        let mut precision = match self.settings.precision {
            Precision::Auto if self.f32_pays(&start) => Precision::F32,
            Precision::Auto => Precision::F64,
            asked => asked,
        };
        let (mut packed, mut descents) = (None, 0);
        self.stopping.begin_attempt();
        (self.polishing, self.prior) = (false, None);
        let mut guard = self.new_guard();
        loop {
            descents += 1;
            self.stopping.restart_window();
            let Descent { mut x, measures, reason, .. } = if precision == Precision::F32 {
                let operands = Operands::<f32>::new(self.scaled, true);
                let start = self.start(&operands, start);
                self.save_start(&start);
                self.iterate_guarded(guard.as_mut(), &operands, start, may_widen)?.widened()
            } else {
                let operands = packed.get_or_insert_with(|| Operands::new(self.scaled, true));
                let start = self.start(operands, start);
                self.save_start(&start);
                self.iterate_guarded(guard.as_mut(), operands, start, false)?
            };
            let in_place = Operands::new(self.scaled, false);
            let operands = packed.as_ref().unwrap_or(&in_place);
            let reason = match reason {
                Some(reason) if reason.converged() && descents >= MOST_DESCENTS => {
                    Some(StopReason::Stalled)
                }
                Some(reason) => self.review(reason, guard.as_mut(), operands, &mut x, &measures)?,
                None => None,
            };
            if let Some(reason) = reason {
                self.check_backend()?;
                x = self.settled(operands, x, reason)?;
                let ending = self.finish(operands, &x, reason, precision)?;
                if let Some(reason) = self.stopping.confirm(reason, &measures, &ending.measures) {
                    return Ok(Served { reason, ..ending });
                }
            }
            if may_widen {
                precision = Precision::F64;
            }
            start = Start::Resumed(x);
        }
    }

    /// The reason that stands. `None` if the fit must go on from `x`.
    fn review(
        &mut self,
        reason: StopReason,
        guard: Option<&mut PriorLearning>,
        operands: &Operands<f64>,
        x: &mut Factors<f64>,
        measures: &Measures,
    ) -> Result<Option<StopReason>, FitError> {
        if !reason.converged() || reason == StopReason::TargetError {
            return Ok(Some(reason));
        } else if self.restrain(x, measures.relative_loss) {
            return Ok(None);
        }
        let reason = match reason {
            StopReason::Progress => self.weigh_evidence(operands, x, measures.relative_loss)?,
            reason => Some(reason),
        };
        Ok(reason.filter(|_| !guard.is_some_and(|guard| self.revise_prior(guard, x, measures))))
    }

    fn f32_pays(&self, start: &Start) -> bool {
        let Settings { solver, loss, model, rank, .. } = *self.settings;
        let is_tame = |x: &Panels<f64>| (1e-3..1e3).contains(&x.max_abs());
        let tame_start = SIDES.into_iter().all(|side| match start {
            Start::From(known) => known[side].as_ref().is_none_or(is_tame),
            Start::Resumed(x) => is_tame(&x[side]),
            Start::Retry => true,
        });
        let tolerant = match loss.is_least_squares() {
            true => solver.tolerates_f32(),
            false => !loss.properties().needs_f64 && self.scaled.loss.alpha() < 1e15,
        };
        // A division and a logarithm for each cell cost more than the products do.
        let work =
            self.scaled.v.matrix.count() * rank * if loss.is_least_squares() { 1 } else { 10 };
        // Weights other than zero and one may span more than `f32` can add up.
        tolerant
            && tame_start
            && model == ModelKind::Nmf
            && (self.scaled.weighted_v.is_none() || self.gpu.is_some_and(Placed::has_tame_weights))
            && self.problem.learns_every_part()
            && work >= WORTH_F32
    }

    fn start<T: Real>(&self, operands: &Operands<T>, start: Start) -> Factors<T> {
        let mut x = match start {
            Start::Resumed(x) => x.cast(),
            Start::From(given) => starting_factors(
                operands,
                self.problem,
                &self.pinned,
                given,
                self.settings,
                &self.halt,
            ),
            Start::Retry => {
                // Far from the seeds of other jobs, which people count up from a small number.
                let seed = self.settings.seed ^ self.retry << 48;
                let settings = Settings { init: Init::Random, seed, ..self.settings.clone() };
                starting_factors(
                    operands,
                    self.problem,
                    &self.pinned,
                    Pair::default(),
                    &settings,
                    &self.halt,
                )
            }
        };
        self.pinned.impose(&mut x);
        x
    }
}
