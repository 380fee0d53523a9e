//! Maps a job's run numbers to its runs. The first round follows from the plan alone.

use super::rounds::{Round, Run, Stage, Trial};
use super::search::{FOLDS, first_trials};
use crate::factorize::{Combine, FitPlan, Shape, StudyPlan};

impl StudyPlan {
    /// Whether the rank is chosen by how many parts recur between resamples, and not by held-out
    /// cells.
    pub(super) fn chooses_rank_by_recurrence(&self) -> bool {
        self.chooses_rank() && self.combine() == Combine::Consensus && self.resample()
    }

    fn folds(&self, fit_plan: &FitPlan) -> usize {
        if self.compares_given_ranks() && fit_plan.can_hold_cells_out() { FOLDS } else { 0 }
    }

    /// The number of runs in the first round.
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

    /// The run with this `number`. `later` are the rounds after the first.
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

    /// A run of the first round. Its runs cycle through the ranks, so that a survey which is cut
    /// short has treated all ranks alike. One start at each rank comes first, then the trials, and
    /// then the other starts. Stored jobs rely on this order.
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

    /// A run's seed. It differs from the job's only in the upper 32 bits, so that it does not
    /// collide with the seeds of other jobs, which people count up from a small number.
    pub(super) fn seed_of(&self, run: &Run, fit_plan: &FitPlan) -> u64 {
        let turn = match *run {
            Run::Start { restart: 0, .. } | Run::Consensus { .. } => 0,
            Run::Start { restart, .. } => restart + self.folds(fit_plan),
            Run::Trial(trial) => trial.fold + 1,
            Run::Replicate { index, .. } => !index,
        };
        fit_plan.seed() ^ (turn as u64) << 32
    }

    /// How many runs could share a batch with this one, itself included. After a search for the
    /// rank there is one extra start, which continues from a trial.
    pub fn batchable_runs(&self, run: &Run) -> usize {
        match run {
            Run::Start { .. } => {
                self.restarts() + usize::from(self.searches_for_rank() && !self.resample())
            }
            _ => 1,
        }
    }

    /// Whether the run fits V itself, with nothing held out or resampled. Only then could a
    /// checkpoint of it be served.
    pub fn sees_all_of_v(&self, run: &Run) -> bool {
        matches!(run, Run::Start { .. }) && !self.resample()
    }

    /// The job's current stage, or `None` for a job of one run.
    pub fn stage(&self, later: &[Round]) -> Option<Stage> {
        let first = if self.chooses_rank() { Stage::Rank } else { Stage::Starts };
        (!self.is_one_run()).then(|| later.last().map_or(first, Round::stage))
    }
}

/// Adapts the job's plan for a trial, which needs a solver that can leave cells out.
pub(super) fn for_trials(fit_plan: &FitPlan) -> FitPlan {
    let shape = Shape { weighted: true, ..Shape::default() };
    fit_plan.with_auto_l1(0.0).without_selection().with_default_method(&shape).without_retries()
}
