//! `shrink=auto`: when the prior is learned, and when it is held still.
//!
//! A stopping rule needs an objective that stays the same. So the prior is learned in rounds of a
//! few steps each, and then frozen. Learning is taken up again only if the fit that the prior leads
//! to disagrees with it.

use std::sync::Arc;

use super::attempt::Attempt;
use crate::factorize::objective::{EXACT, Factors, Measures, Objective, Shrinkage};
use crate::factorize::report::{MOST_PREDICTED, wild_predictions};
use crate::factorize::spec::Shrink;
use crate::kernels::Side;

/// The fewest and the most rounds of learning before the prior is frozen.
const ROUNDS: std::ops::Range<usize> = 4..40;
/// The prior is frozen when the estimate of the noise changes by less than this share in a round.
const SETTLED: f64 = 0.002;
/// Learning resumes if the noise of the converged fit differs from the estimate by more than this
/// share.
const UNSETTLED: f64 = 0.05;
/// The most times that the prior of lines with predictions far outside the data is strengthened.
/// After that, such predictions only get a warning.
const MOST_STRENGTHENINGS: usize = 12;

pub struct PriorLearning {
    /// `None` until some line needs a prior.
    shrinkage: Option<Shrinkage>,
    is_due: bool,
    strengthenings: usize,
}

/// The steps that the fit takes in each round of learning. Multiplicative updates get more, since
/// each gains less than a step of the other methods.
pub fn steps_per_round(objective: &Objective, attempt: &Attempt) -> u64 {
    if objective.scaled.loss.is_least_squares() || attempt.is_polishing() { 5 } else { 15 }
}

impl PriorLearning {
    /// `None` unless cells are missing and the plan asks for `shrink=auto`.
    pub fn for_fit(&Objective { scaled, plan, problem, .. }: &Objective) -> Option<Self> {
        (plan.shrink() == Shrink::Auto && scaled.has_gaps).then(|| {
            let is_due = Shrinkage::is_needed(scaled, problem, plan.rank());
            Self { is_due, shrinkage: None, strengthenings: 0 }
        })
    }

    /// Whether the next descent must begin with rounds of learning.
    pub fn is_due(&self) -> bool {
        self.is_due
    }

    /// Gives the `objective` the prior that suits these factors. Returns whether learning must go
    /// on.
    pub fn learn(
        &mut self,
        objective: &mut Objective,
        x: &Factors<f64>,
        measures: &Measures,
        round: usize,
    ) -> bool {
        self.is_due = round < ROUNDS.end && {
            let (loss, shrinkage) = (scaled_loss(objective, measures), self.shrinkage(objective));
            let change = noise_change(shrinkage, loss);
            let prior = shrinkage.learn(objective.scaled, objective.problem, x, loss);
            objective.prior = Some(Arc::new(prior));
            !(round >= ROUNDS.start && (change < SETTLED || measures.relative_loss <= EXACT))
        };
        self.is_due
    }

    /// Checks the prior against a fit that has converged under it. Returns true if the fit must go
    /// on under another prior, because the noise has changed or because some predictions lie far
    /// outside the data.
    pub fn revise(&mut self, objective: &Objective, x: &Factors<f64>, measures: &Measures) -> bool {
        let (Objective { scaled, problem, .. }, loss) =
            (objective, scaled_loss(objective, measures));
        let is_unsettled = |shrinkage: &Shrinkage| noise_change(shrinkage, loss) > UNSETTLED;
        if measures.relative_loss > EXACT && self.shrinkage.as_ref().is_some_and(is_unsettled) {
            self.is_due = true;
            return true;
        }
        // Where a few cells dwarf the rest, a missing one may well be larger still. So the limit
        // grows with the ratio of the largest cell to the root mean square.
        let peakedness = (scaled.counts().w.row_sums(|x| x)[0] / scaled.v.norm_squared).sqrt();
        let limit = MOST_PREDICTED.max(peakedness.sqrt());
        let wild = wild_predictions(x, scaled, problem.smoothing, 0.99 * limit);
        if wild.is_empty() || self.strengthenings == MOST_STRENGTHENINGS {
            return false;
        }
        let mut cols = Vec::from_iter(wild.iter().map(|cell| cell.col));
        cols.sort_unstable();
        cols.dedup();
        let shrinkage = self.shrinkage(objective);
        wild.iter().for_each(|cell| shrinkage.strengthen_prior(Side::W, cell.row));
        cols.into_iter().for_each(|col| shrinkage.strengthen_prior(Side::H, col));
        (self.strengthenings, self.is_due) = (self.strengthenings + 1, true);
        true
    }

    fn shrinkage(
        &mut self,
        &Objective { scaled, plan, problem, .. }: &Objective,
    ) -> &mut Shrinkage {
        self.shrinkage.get_or_insert_with(|| Shrinkage::new(scaled, problem, plan.rank()))
    }
}

fn scaled_loss(objective: &Objective, measures: &Measures) -> f64 {
    measures.objective / objective.problem.units.loss(1.0)
}

/// How far the noise that this scaled `loss` implies is from the present estimate, as a share of
/// it.
fn noise_change(shrinkage: &Shrinkage, loss: f64) -> f64 {
    (shrinkage.noise_for(loss) / shrinkage.noise - 1.0).abs()
}
