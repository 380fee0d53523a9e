//! Whether a fit that has stopped gaining has reached a minimum.
//!
//! The `progress` rule only says that the method has slowed down. The evidence is that a better
//! method, the polish, gains next to nothing either; or, where trying that would cost much, that
//! the problem is well conditioned and the method has converged quickly.

use super::fitting::Fitting;
use super::stopping::{EXACT, gain};
use crate::factorize::backend::polish_for;
use crate::factorize::objective::{Factors, Operands};
use crate::factorize::report::{FitError, StopReason};
use crate::factorize::spec::{ModelKind, Solver};

/// A trial of the polish may take this many multiply-adds, a millisecond's worth, and this share
/// of the estimated work so far, which comes to about a tenth of the time.
const FREE_WORK: f64 = 1e7;
const SHARE_OF_WORK: f64 = 0.04;
const MOST_STEPS: usize = 100;
/// Where so many can be afforded, so can the whole polish.
const CHEAP_STEPS: usize = 4;
/// When gains fade as 1/t, what is left is the last one times the iterations so far. After this
/// many, that may come to half a percent of the loss.
const MANY_ITERATIONS: u64 = 250;
/// The gain in the error that a method without `polish` may leave, whatever `tol` is.
const NEGLIGIBLE: f64 = 2e-3;
/// How often such a method is sent on, with a tenth of the tolerance, before it has stalled.
const MOST_TIGHTENINGS: i32 = 3;

impl Fitting<'_> {
    /// For factors that have met the `progress` rule. `None` if the fit must go on from `x`.
    pub(super) fn weigh_evidence(
        &mut self,
        operands: &Operands<f64>,
        x: &mut Factors<f64>,
        relative_loss: f64,
    ) -> Result<Option<StopReason>, FitError> {
        if self.polishing || relative_loss <= EXACT {
            return Ok(Some(StopReason::Progress));
        }
        let (tol, is_ill, affordable) =
            (self.settings.tol, self.is_ill_conditioned(x), self.affordable_steps());
        let (is_cheap, is_long) =
            (affordable >= CHEAP_STEPS, self.iteration - self.attempt_began > MANY_ITERATIONS);
        let mut reseeded = x.clone();
        let had_idle = self.reseed(&mut reseeded);
        let steps = affordable.max(match self.settings.solver {
            _ if is_ill => 20,
            Solver::Ehals | Solver::Hals | Solver::Mu | Solver::Rri
                if !had_idle && !is_long && self.settings.model == ModelKind::Nmf =>
            {
                0
            }
            _ => 3,
        });
        let can_gain =
            |enough| self.polish_gains(operands, &reseeded, steps.min(MOST_STEPS), enough);
        if self.may_polish() {
            // A projection is convex, so that a few steps give its very optimum.
            let is_due = is_ill || (self.problem.fixed.is_some() && affordable > 0);
            let negligible = if is_cheap || is_long { 0.0 } else { NEGLIGIBLE / 2.0 };
            if !is_due && !can_gain(f64::max(3.0 * tol, negligible))? {
                return Ok(Some(StopReason::Progress));
            }
            *x = reseeded;
            self.begin_polish(is_ill || is_cheap);
        } else if !can_gain(NEGLIGIBLE.max(10.0 * tol))? {
            return Ok(Some(StopReason::Progress));
        } else if self.stopping.tightenings == MOST_TIGHTENINGS {
            return Ok(Some(StopReason::Stalled));
        } else {
            self.stopping.tighten();
        }
        Ok(None)
    }

    fn affordable_steps(&self) -> usize {
        let size = self.data_size();
        let spent = self.iteration as f64 * self.settings.iteration_work(&size);
        ((FREE_WORK + SHARE_OF_WORK * spent) / self.settings.polish_work(&size)) as usize
    }

    /// Whether so many steps lower the error by more than `enough` of itself.
    fn polish_gains(
        &self,
        operands: &Operands<f64>,
        x: &Factors<f64>,
        steps: usize,
        enough: f64,
    ) -> Result<bool, FitError> {
        if steps == 0 {
            return Ok(false);
        }
        let mut polish = polish_for(self.setup(operands), x.clone());
        let mut losses = vec![polish.relative_loss()];
        for step in (1..=steps).take_while(|_| !self.halt.requested()) {
            polish.step(&self.halt)?;
            losses.push(polish.relative_loss());
            if gain(losses[0], losses[step]) > enough {
                return Ok(true);
            } else if step >= 3 && gain(losses[step - 2], losses[step]) < 0.01 * self.settings.tol {
                break;
            }
        }
        // Whoever halted the trial will end the fit, with the true reason.
        Ok(self.halt.requested())
    }
}
