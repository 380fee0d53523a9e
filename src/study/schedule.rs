//! Which run each number of a job stands for. The first round follows from the plan alone.

use super::rounds::{Round, Run, Stage, Trial};
use super::search::{FOLDS, first_trials};
use crate::factorize::{Combine, FitPlan, Shape, StudyPlan};

impl StudyPlan {
    /// Whether the rank is the one at which most parts recur.
    pub(super) fn chooses_rank_by_recurrence(&self) -> bool {
        self.chooses_rank() && self.combine() == Combine::Consensus && self.resample()
    }

    fn folds(&self, fit_plan: &FitPlan) -> usize {
        if self.compares_given_ranks() && fit_plan.can_hold_cells_out() { FOLDS } else { 0 }
    }

    pub fn first_runs(&self, fit_plan: &FitPlan) -> usize {
        match self.range() {
            Some(range) => first_trials(range).len(),
            None => self.given_ranks().len() * (self.restarts() + self.folds(fit_plan)),
        }
    }

    pub fn first_highest_rank(&self) -> usize {
        match self.range() {
            Some(range) => Round::Trials(first_trials(range)).highest_rank(),
            None => self.highest_rank(),
        }
    }

    /// `later` are the rounds after the first.
    pub fn run(&self, number: usize, fit_plan: &FitPlan, later: &[Round]) -> Run {
        let Some(mut index) = number.checked_sub(self.first_runs(fit_plan)) else {
            return self.first_run(number, fit_plan);
        };
        for round in later {
            match index.checked_sub(round.count()) {
                Some(further) => index = further,
                None => return round.run(index),
            }
        }
        unreachable!("a run is queued with its round")
    }

    /// The runs go round the ranks, with the trials after the first starts, so that a survey which is
    /// cut short has treated all ranks alike. Stored jobs rely on this order.
    fn first_run(&self, number: usize, fit_plan: &FitPlan) -> Run {
        if let Some(range) = self.range() {
            return Run::Trial(first_trials(range)[number]);
        }
        let (ranks, folds) = (self.given_ranks(), self.folds(fit_plan));
        let (turn, rank) = (number / ranks.len(), ranks[number % ranks.len()]);
        match (1..=folds).contains(&turn) {
            true => Run::Trial(Trial::fresh(rank, turn - 1)),
            false => Run::Start { rank, restart: turn.saturating_sub(folds), from: None },
        }
    }

    /// Far from the seeds of other jobs, which people count up from a small number.
    pub(super) fn seed_of(&self, run: &Run, fit_plan: &FitPlan) -> u64 {
        let turn = match *run {
            Run::Start { restart: 0, .. } | Run::Consensus { .. } => 0,
            Run::Start { restart, .. } => restart + self.folds(fit_plan),
            Run::Trial(trial) => trial.fold + 1,
            Run::Replicate { index, .. } => !index,
        };
        fit_plan.seed() ^ (turn as u64) << 32
    }

    /// How many runs may go with this one, itself included. After a search, one more goes on from a trial.
    pub fn batchable_runs(&self, run: &Run) -> usize {
        match run {
            Run::Start { .. } => {
                self.restarts() + usize::from(self.searches_for_rank() && !self.resample())
            }
            _ => 1,
        }
    }

    /// Whether a checkpoint of this run could be served.
    pub fn sees_all_of_v(&self, run: &Run) -> bool {
        matches!(run, Run::Start { .. }) && !self.resample()
    }

    /// `None` for a job of one run.
    pub fn stage(&self, later: &[Round]) -> Option<Stage> {
        let first = if self.chooses_rank() { Stage::Rank } else { Stage::Starts };
        (!self.is_one_run()).then(|| later.last().map_or(first, Round::stage))
    }
}

/// The plan of a fit that does not see the held-out cells, by whichever solver can leave cells out.
pub(super) fn for_trials(fit_plan: &FitPlan) -> FitPlan {
    let shape = Shape { weighted: true, ..Shape::default() };
    fit_plan.with_auto_l1(0.0).without_selection().with_default_method(&shape).without_retries()
}
