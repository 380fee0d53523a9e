//! Which starts are out of the running before the others have ended.

use super::rounds::Run;
use crate::factorize::{FitResult, Settings};

/// A start, by each measure that may choose the served one among those of its rank.
#[derive(Clone, Copy)]
pub struct StartScore {
    rank: usize,
    score: f64,
    relative_error: f64,
}

impl StartScore {
    /// `None` for any other run, for one that was interrupted, and where only the comparison of all
    /// starts gives each its score.
    pub fn of(run: &Run, settings: &Settings, result: &FitResult) -> Option<Self> {
        let &Run::Start { rank, .. } = run else { return None };
        (!settings.learns_noise() && !result.stop_reason.is_interruption()).then_some(Self {
            rank,
            score: own_score(result),
            relative_error: result.relative_error,
        })
    }

    /// Whether `other` will not be served, however the job ends.
    pub fn beats(&self, other: &Self) -> bool {
        self.rank == other.rank
            && self.score < other.score
            && self.relative_error < other.relative_error
    }
}

/// What a fit has minimised.
pub(super) fn own_score(result: &FitResult) -> f64 {
    result.objective + result.penalty
}
