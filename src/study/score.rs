//! Tells which starts can no longer be the best, before the others have ended.

use super::rounds::Run;
use crate::factorize::{FitPlan, FitResult};

/// Both measures by which the served start may be chosen: normally the objective, but the relative
/// error in [`Answer::by_outcomes`](super::Answer::by_outcomes).
#[derive(Clone, Copy)]
pub struct StartScore {
    rank: usize,
    score: f64,
    relative_error: f64,
}

impl StartScore {
    /// `None` if the run is not a start or was interrupted. Also `None` if the fit estimates its
    /// noise, since such starts can be scored only all together.
    pub fn of(run: &Run, fit_plan: &FitPlan, result: &FitResult) -> Option<Self> {
        let &Run::Start { rank, .. } = run else { return None };
        (!fit_plan.learns_noise() && !result.stop_reason.is_interruption()).then_some(Self {
            rank,
            score: own_score(result),
            relative_error: result.relative_error,
        })
    }

    /// Whether this start is better by both measures, so that `other` will not be served however
    /// the job ends.
    pub fn beats(&self, other: &Self) -> bool {
        self.rank == other.rank
            && self.score < other.score
            && self.relative_error < other.relative_error
    }
}

/// The value that a fit has minimised: its loss plus its penalty.
pub(super) fn own_score(result: &FitResult) -> f64 {
    result.objective + result.penalty
}
