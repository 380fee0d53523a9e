//! The loop of one fit. Each phase does its work and returns the phase that follows it.
//!
//! ```text
//! Attempt → Begin → LearnPrior → Descend → Review → Finish → Compare → Done
//!    ↑        ↑                               │        │         │
//!    │        └── not at a minimum after all ─┴────────┘         │
//!    └───────────────────── another retry ───────────────────────┘
//! ```

use super::attempt::Attempt;
use super::convergence;
use super::descent::{Descent, descend};
use super::idle;
use super::precision::{AnyFactors, Arithmetic, OperandCache, first_precision, in_own_precision};
use super::prior_learning::{self, PriorLearning};
use super::settling::settled;
use super::starting::Start;
use super::state::FitState;
use crate::factorize::backend::{Setup, model_for};
use crate::factorize::objective::{EXACT, Factors, Measures};
use crate::factorize::report::{FitError, Served, StopReason};
use crate::factorize::spec::Precision;

/// An attempt that has been sent back to `Begin` this often has stalled.
const MOST_BEGINNINGS: usize = 60;

enum Phase {
    /// Forgets all that the last attempt has learned, and chooses the precision.
    Attempt(Start),
    /// Makes the factors in the present precision.
    Begin(Start),
    /// One round of `shrink=auto`: learns the prior from the factors, and takes a few steps under
    /// it.
    LearnPrior {
        x: AnyFactors,
        measures: Measures,
        round: usize,
    },
    /// Steps until the stopping rule is met. `last_loss` is the relative loss at which the previous
    /// descent ended, or infinity if this is the first since `Begin`.
    Descend {
        x: AnyFactors,
        last_loss: f64,
    },
    /// Tests whether the factors really are at a minimum.
    Review(Descent<f64>),
    /// Puts the factors in the form in which they are served, and tests whether the stopping rule
    /// still holds for them.
    Finish {
        x: Factors<f64>,
        reached: Measures,
        reason: StopReason,
    },
    /// Keeps the better of this attempt and the earlier ones.
    Compare(Box<Served>),
    Done(Box<Served>),
}

type Next = Result<Phase, FitError>;

/// Returns the best attempt.
pub fn run(state: &mut FitState, start: Start) -> Result<Served, FitError> {
    let operands = OperandCache::new(state.objective.scaled);
    let mut phases =
        Phases { state, operands, precision: Precision::F64, beginnings: 0, learning: None };
    let mut phase = Phase::Attempt(start);
    loop {
        phase = match phase {
            Phase::Attempt(start) => phases.attempt(start),
            Phase::Begin(start) if phases.precision == Precision::F32 => {
                phases.begin::<f32>(start)?
            }
            Phase::Begin(start) => phases.begin::<f64>(start)?,
            Phase::LearnPrior { x, measures, round } => {
                in_own_precision!(x => phases.learn_prior(x, measures, round)?)
            }
            Phase::Descend { x, last_loss } => {
                in_own_precision!(x => phases.descend(x, last_loss)?)
            }
            Phase::Review(descent) => phases.review(descent)?,
            Phase::Finish { x, reached, reason } => phases.finish(x, &reached, reason)?,
            Phase::Compare(served) => phases.compare(*served),
            Phase::Done(served) => return Ok(*served),
        };
    }
}

/// The fields other than `state` are those of the present attempt.
struct Phases<'s, 'a> {
    state: &'s mut FitState<'a>,
    operands: OperandCache<'a>,
    precision: Precision,
    beginnings: usize,
    /// `None` if the fit needs no prior.
    learning: Option<PriorLearning>,
}

impl Phases<'_, '_> {
    fn attempt(&mut self, start: Start) -> Phase {
        let FitState { objective, placement, progress, attempt, .. } = self.state;
        let first_iteration = if matches!(start, Start::Retry) { progress.iteration() } else { 0 };
        (*attempt, objective.prior) = (Attempt::new(objective.plan, first_iteration), None);
        self.operands = OperandCache::new(objective.scaled);
        self.precision = first_precision(objective, *placement, &start);
        (self.beginnings, self.learning) = (0, PriorLearning::for_fit(objective));
        Phase::Begin(start)
    }

    fn begin<T: Arithmetic>(&mut self, start: Start) -> Next {
        let FitState { objective, progress, attempt, fallback, .. } = self.state;
        self.beginnings += 1;
        self.operands.trim();
        attempt.stopping.restart_window();
        let operands = T::packed(&self.operands);
        let x = start.factors(objective, operands, progress);
        fallback.save_start(&x, progress);
        if !self.learning.as_ref().is_some_and(PriorLearning::is_due) {
            return Ok(Phase::Descend { x: T::any(x), last_loss: f64::INFINITY });
        }
        let measures = model_for(Setup::new(objective, operands), x.clone()).errors();
        Ok(Phase::LearnPrior { x: T::any(x), measures: progress.finite(measures)?, round: 0 })
    }

    fn learn_prior<T: Arithmetic>(
        &mut self,
        x: Factors<T>,
        measures: Measures,
        round: usize,
    ) -> Next {
        let FitState { objective, progress, attempt, .. } = self.state;
        let goes_on =
            |learning: &mut PriorLearning| learning.learn(objective, &x.cast(), &measures, round);
        if !self.learning.as_mut().is_some_and(goes_on) {
            return Ok(Phase::Descend { x: T::any(x), last_loss: f64::INFINITY });
        }
        let until = progress.iteration() + prior_learning::steps_per_round(objective, attempt);
        let descent = descend(self.state, T::packed(&self.operands), x, until)?;
        // Convergence under a prior that is still changing means nothing. So the rounds end early
        // only at a limit or at `target_error`.
        let must_stop = descent
            .reason
            .is_some_and(|reason| !reason.converged() || reason == StopReason::TargetError);
        let stopping = &mut self.state.attempt.stopping;
        if must_stop || stopping.needs_f64::<T>(&descent.measures) {
            return Ok(Phase::Review(descent.widened()));
        }
        stopping.restart_window();
        Ok(Phase::LearnPrior { x: T::any(descent.x), measures: descent.measures, round: round + 1 })
    }

    fn descend<T: Arithmetic>(&mut self, x: Factors<T>, last_loss: f64) -> Next {
        let mut descent = descend(self.state, T::packed(&self.operands), x, u64::MAX)?;
        let (state, loss) = (&*self.state, descent.measures.relative_loss);
        // The error also stops falling when an extrapolation has gone astray, or when components
        // have become idle. Beginning again from the best factors mends both.
        let may_gain = descent.reason == Some(StopReason::Progress)
            && loss < (1.0 - state.objective.plan.tol()) * last_loss
            && state.progress.limit().is_none()
            && (descent.went_astray || idle::revive(state, &mut descent.x, loss));
        if !may_gain {
            return Ok(Phase::Review(descent.widened()));
        }
        self.state.attempt.stopping.restart_window();
        Ok(Phase::Descend { x: T::any(descent.x), last_loss: loss })
    }

    fn review(&mut self, Descent { mut x, measures, reason, .. }: Descent<f64>) -> Next {
        self.operands.trim();
        let reason = match reason {
            Some(reason) if reason.converged() && self.beginnings >= MOST_BEGINNINGS => {
                Some(StopReason::Stalled)
            }
            Some(reason) if reason.converged() && reason != StopReason::TargetError => {
                let operands = self.operands.for_few_products();
                let confirmed_reason =
                    convergence::confirmed_reason(self.state, reason, operands, &mut x, &measures)?;
                let objective = &self.state.objective;
                let is_outdated =
                    |learning: &mut PriorLearning| learning.revise(objective, &x, &measures);
                confirmed_reason.filter(|_| !self.learning.as_mut().is_some_and(is_outdated))
            }
            reason => reason,
        };
        Ok(match reason {
            Some(reason) => Phase::Finish { x, reached: measures, reason },
            None => self.go_on_from(x),
        })
    }

    fn finish(&mut self, x: Factors<f64>, reached: &Measures, reason: StopReason) -> Next {
        let FitState { objective, placement, progress, attempt, .. } = self.state;
        placement.check()?;
        let operands = self.operands.for_few_products();
        let x = settled(objective, operands, x, reason, progress.halt())?;
        let mut served =
            Served::new(objective, operands, &x, (reason, self.precision), progress.iteration())?;
        let Some(reason) = attempt.stopping.confirm(reason, reached, &served.measures, progress)
        else {
            return Ok(self.go_on_from(x));
        };
        served.reason = reason;
        Ok(Phase::Compare(Box::new(served)))
    }

    /// Sends the fit back to `Begin` with these factors. Under precision=auto it goes on in `f64`.
    fn go_on_from(&mut self, x: Factors<f64>) -> Phase {
        if self.state.objective.plan.precision() == Precision::Auto {
            self.precision = Precision::F64;
        }
        Phase::Begin(Start::Resumed(x))
    }

    fn compare(&mut self, latest: Served) -> Phase {
        let FitState { objective, progress, recorder, .. } = self.state;
        let wins_over = |earlier: &Served| {
            latest.measures.relative_loss
                < (1.0 - objective.plan.tol()) * earlier.measures.relative_loss
                || latest.reason == StopReason::TargetError
        };
        let best = match recorder.best_attempt.take().filter(|earlier| !wins_over(earlier)) {
            Some(mut earlier) if latest.reason == StopReason::Cancelled => {
                earlier.reason = latest.reason;
                earlier
            }
            Some(earlier) => earlier,
            None => latest,
        };
        let is_worth_a_retry = progress.retries()
            < objective.plan.solver_options().retries.unwrap_or(0)
            && best.reason.converged()
            && best.reason != StopReason::TargetError
            && best.measures.relative_loss > EXACT
            && progress.limit().is_none();
        if !is_worth_a_retry {
            return Phase::Done(Box::new(best));
        }
        progress.count_retry();
        recorder.best_attempt = Some(best);
        Phase::Attempt(Start::Retry)
    }
}
