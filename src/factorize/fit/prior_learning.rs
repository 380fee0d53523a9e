//! `shrink=auto`: when the prior is learned, and when it is held still.
//!
//! A stopping rule needs an objective that stays the same. So the prior is learned in rounds of a
//! few steps each, frozen, and taken up again only if the fit that it leads to disagrees with it.

use std::sync::Arc;

use super::descent::Descent;
use super::fitting::Fitting;
use super::stopping::EXACT;
use crate::factorize::backend::model_for;
use crate::factorize::objective::{Factors, Measures, Operands, Shrinkage};
use crate::factorize::report::{FitError, StopReason};
use crate::factorize::report::{MOST_PREDICTED, wild_predictions};
use crate::factorize::spec::Shrink;
use crate::kernels::{Real, Side};

/// For least squares, and for the shorter steps of a divergence.
const STEPS_PER_ROUND: [u64; 2] = [5, 15];
const ROUNDS: std::ops::Range<usize> = 4..40;
/// The change in the noise below which learning pauses, and that above which it is taken up again.
const SETTLED: f64 = 0.002;
const UNSETTLED: f64 = 0.05;

/// How often lines are held harder before their predictions are left to a warning.
const MOST_HOLDS: usize = 12;

/// The guard of one start.
pub(super) struct PriorLearning {
    /// Made when a line first needs it.
    shrinkage: Option<Shrinkage>,
    is_learning: bool,
    holds: usize,
}

impl Fitting<'_> {
    pub(super) fn new_guard(&self) -> Option<PriorLearning> {
        (self.settings.shrink == Shrink::Auto && self.scaled.has_gaps).then(|| {
            let is_learning = Shrinkage::is_needed(self.scaled, self.problem, self.settings.rank);
            PriorLearning { is_learning, shrinkage: None, holds: 0 }
        })
    }

    fn shrinkage<'g>(&self, guard: &'g mut PriorLearning) -> &'g mut Shrinkage {
        guard
            .shrinkage
            .get_or_insert_with(|| Shrinkage::new(self.scaled, self.problem, self.settings.rank))
    }

    fn scaled_loss(&self, measures: &Measures) -> f64 {
        measures.objective / self.problem.units.loss(1.0)
    }

    /// Returns how far the noise was from what the residual calls for.
    fn learn(&mut self, guard: &mut PriorLearning, x: &Factors<f64>, measures: &Measures) -> f64 {
        let shrinkage = self.shrinkage(guard);
        let (before, loss) = (shrinkage.noise, self.scaled_loss(measures));
        let wanted = shrinkage.noise_for(loss);
        self.prior = Some(Arc::new(shrinkage.learn(self.scaled, self.problem, x, loss)));
        (wanted / before - 1.0).abs()
    }

    /// [`Self::iterate`], after any rounds of learning that are due.
    pub(super) fn iterate_guarded<T: Real>(
        &mut self,
        guard: Option<&mut PriorLearning>,
        operands: &Operands<T>,
        mut x: Factors<T>,
        may_widen: bool,
    ) -> Result<Descent<T>, FitError> {
        if let Some(guard) = guard.filter(|guard| guard.is_learning) {
            let mut measures = self.finite(model_for(self.setup(operands), x.clone()).errors())?;
            for round in 0..ROUNDS.end {
                let change = self.learn(guard, &x.cast(), &measures);
                if round >= ROUNDS.start && (change < SETTLED || measures.relative_loss <= EXACT) {
                    break;
                }
                let steps = STEPS_PER_ROUND
                    [usize::from(!self.settings.loss().is_least_squares() && !self.polishing)];
                let descent = self.descend(operands, x, may_widen, self.iteration + steps)?;
                let must_widen = may_widen && self.stopping.needs_f64(&descent.measures);
                if must_widen
                    || descent.reason.is_some_and(|reason| {
                        !reason.converged() || reason == StopReason::TargetError
                    })
                {
                    return Ok(descent);
                }
                self.stopping.restart_window();
                (x, measures) = (descent.x, descent.measures);
            }
            guard.is_learning = false;
        }
        self.iterate(operands, x, may_widen)
    }

    /// For a fit that has converged: whether it must go on under another prior.
    pub(super) fn revise_prior(
        &mut self,
        guard: &mut PriorLearning,
        x: &Factors<f64>,
        measures: &Measures,
    ) -> bool {
        let change = |shrinkage: &Shrinkage| {
            shrinkage.noise_for(self.scaled_loss(measures)) / shrinkage.noise - 1.0
        };
        if measures.relative_loss > EXACT
            && guard.shrinkage.as_ref().is_some_and(|found| change(found).abs() > UNSETTLED)
        {
            guard.is_learning = true;
            return true;
        }
        // Where a few cells dwarf the rest, a missing one may well be larger still.
        let peakedness =
            (self.scaled.counts().w.row_sums(|x| x)[0] / self.scaled.v.norm_squared).sqrt();
        let limit = MOST_PREDICTED.max(peakedness.sqrt());
        let beyond = wild_predictions(x, self.scaled, self.problem.smoothing, 0.99 * limit);
        if beyond.is_empty() || guard.holds == MOST_HOLDS {
            return false;
        }
        let mut cols = Vec::from_iter(beyond.iter().map(|cell| cell.col));
        cols.sort_unstable();
        cols.dedup();
        let shrinkage = self.shrinkage(guard);
        beyond.iter().for_each(|cell| shrinkage.hold_harder(Side::W, cell.row));
        cols.into_iter().for_each(|col| shrinkage.hold_harder(Side::H, col));
        (guard.holds, guard.is_learning) = (guard.holds + 1, true);
        true
    }
}
