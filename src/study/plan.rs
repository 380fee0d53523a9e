//! What a job asks for beyond one fit, and the first round of its runs.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::rounds::{Round, Run, Stage, Trial};
use super::search::{FOLDS, first_trials};
use crate::choice::{Auto, choice};
use crate::factorize::{ModelKind, Refusal, Settings, Shape, SumToOne};
use crate::kernels::Side;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Plan {
    pub rank: Option<Rank>,
    /// The lowest rank that rank=auto may try. Default 1, or as many as there are fixed parts.
    #[serde(default)]
    #[schema(minimum = 1)]
    pub min_rank: Option<usize>,
    /// The highest rank that rank=auto may try. Default 100 beside any fixed parts, or as much as the matrix and the memory
    /// allow.
    #[serde(default)]
    #[schema(minimum = 1)]
    pub max_rank: Option<usize>,
    /// The ranks to survey: a list, or a range such as `2..8` with both ends included.
    pub ranks: Option<Vec<usize>>,
    /// How many starts to run at each rank. Default 1, or 10 for a consensus.
    #[schema(minimum = 1)]
    pub restarts: usize,
    #[serde(default)]
    pub combine: Combine,
    /// Whether each start sees its own resample of the samples. Default false.
    #[serde(default)]
    pub resample: bool,
    /// How many further fits to make on resamples, for the `?quantile=` of W and H. Default 0; try 100.
    #[serde(default)]
    pub bootstrap: usize,
    /// How many neighbouring samples are resampled together, as a time series needs. Default 1.
    #[serde(default = "one")]
    #[schema(minimum = 1)]
    pub block: usize,
    #[serde(default)]
    pub samples: Samples,
}

fn one() -> usize {
    1
}

/// The number of components, at most min(rows, cols), or `auto` to search for it. Required unless a
/// factor or `ranks` implies it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Rank {
    Given(usize),
    Auto(Auto),
}

impl Rank {
    pub const AUTO: Self = Self::Auto(Auto::Auto);
}

choice! {
    /// What is served of several starts: the `best` one, or the `consensus` of their parts.
    #[derive(Default)]
    pub enum Combine { #[default] Best, Consensus }
}

choice! {
    /// Which axis of V holds the samples; the other holds the features. `auto` is the one that a
    /// fixed factor leaves free, or `rows` for AnnData, long tables, UCI and svmlight files, and else `columns`.
    #[derive(Default)]
    pub enum Samples { #[default] Auto, Columns, Rows }
}

impl Plan {
    pub fn is_auto(&self) -> bool {
        self.rank == Some(Rank::AUTO)
    }

    pub fn given_rank(&self) -> Option<usize> {
        if let Some(Rank::Given(rank)) = self.rank { Some(rank) } else { None }
    }

    /// Those that are given, ascending.
    pub fn given_ranks(&self) -> Vec<usize> {
        match self.rank {
            Some(Rank::Given(rank)) => vec![rank],
            _ => self.ranks.clone().unwrap_or_default(),
        }
    }

    /// Those that rank=auto may try.
    pub(super) fn range(&self) -> Option<RangeInclusive<usize>> {
        Some(self.min_rank.unwrap_or(1)..=self.max_rank?)
    }

    /// Of any run that there may be.
    pub fn highest_rank(&self) -> Option<usize> {
        self.given_ranks().pop().or(self.max_rank)
    }

    pub fn chooses_rank(&self) -> bool {
        self.ranks.is_some() || self.is_auto()
    }

    /// Whether the rank is the one at which most parts recur.
    pub(super) fn goes_by_recurrence(&self) -> bool {
        self.chooses_rank() && self.combine == Combine::Consensus && self.resample
    }

    /// Whether the job chooses among starts of its own, and so has a survey.
    pub fn is_restarted(&self) -> bool {
        self.restarts > 1 || self.chooses_rank()
    }

    pub fn is_one_run(&self) -> bool {
        !self.is_restarted() && self.bootstrap == 0
    }

    /// The factor that holds the usages.
    pub fn usages(&self) -> Side {
        if self.samples == Samples::Rows { Side::W } else { Side::H }
    }

    /// `usages` is the samples' side.
    pub fn check(&self, settings: &Settings, shape: Shape, usages: Side) -> Result<(), Refusal> {
        let (is_consensus, resamples) =
            (self.combine == Combine::Consensus, self.resample || self.bootstrap > 0);
        let (refits, holds_out) = (is_consensus || resamples, for_trials(settings).is_ok());
        let samples = usages.of((shape.rows, shape.cols));
        let conflicts = [
            (
                self.is_auto() && !holds_out,
                "model=symmetric and `sum_to_one` cannot hold cells out, which rank=auto needs; use `ranks` with restarts=10",
            ),
            (
                self.given_ranks().len() > 1 && self.restarts == 1 && !holds_out,
                "model=symmetric and `sum_to_one` cannot hold cells out, so `ranks` goes by how far the starts agree; add restarts=10",
            ),
            (
                self.max_rank.or(self.min_rank).is_some() && !self.is_auto(),
                "a `min_rank` or `max_rank` applies to rank=auto; leave it out",
            ),
            (
                self.range().is_some_and(|range| range.is_empty()),
                "`max_rank` is below `min_rank`, or below the number of fixed parts; raise it",
            ),
            (
                self.restarts == 1 && (is_consensus || self.resample),
                "combine=consensus and `resample` need several starts; add restarts=10",
            ),
            (
                self.block > 1 && !resamples,
                "`block` applies to `bootstrap` and `resample`; leave it out",
            ),
            (
                resamples && shape.fixed.is_none() && 2 * self.block > samples,
                "there must be samples for two blocks or more; lower `block`, or check that `samples` names their axis",
            ),
            (
                refits && settings.model == ModelKind::Symmetric,
                "model=symmetric has no samples and no usages, so it takes no consensus, `resample` or `bootstrap`",
            ),
            (
                refits && settings.theta > 0.0,
                "`theta` ties the scales of the components together, so that those of two fits cannot be matched; it takes no consensus, `resample` or `bootstrap`",
            ),
            (
                refits
                    && shape.fixed.is_none()
                    && settings.constraint(None) == SumToOne::HColumns
                    && self.usages() == Side::W,
                "sum_to_one=h_columns makes the columns the samples; set samples=columns",
            ),
        ];
        conflicts
            .into_iter()
            .find(|(conflict, _)| *conflict)
            .map_or(Ok(()), |(_, problem)| Err(Refusal::Conflict(problem.into())))
    }

    fn folds(&self, settings: &Settings) -> usize {
        if self.ranks.is_some() && for_trials(settings).is_ok() { FOLDS } else { 0 }
    }

    pub fn first_runs(&self, settings: &Settings) -> usize {
        match self.range() {
            Some(range) => first_trials(range).len(),
            None => self.given_ranks().len() * (self.restarts + self.folds(settings)),
        }
    }

    pub fn first_highest_rank(&self) -> usize {
        match self.range() {
            Some(range) => Round::Trials(first_trials(range)).highest_rank(),
            None => self.highest_rank().unwrap_or(1),
        }
    }

    /// `later` are the rounds after the first.
    pub fn run(&self, number: usize, settings: &Settings, later: &[Round]) -> Run {
        let Some(mut index) = number.checked_sub(self.first_runs(settings)) else {
            return self.first_run(number, settings);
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
    fn first_run(&self, number: usize, settings: &Settings) -> Run {
        if let Some(range) = self.range() {
            return Run::Trial(first_trials(range)[number]);
        }
        let (ranks, folds) = (self.given_ranks(), self.folds(settings));
        let (turn, rank) = (number / ranks.len(), ranks[number % ranks.len()]);
        match (1..=folds).contains(&turn) {
            true => Run::Trial(Trial::fresh(rank, turn - 1)),
            false => Run::Start { rank, restart: turn.saturating_sub(folds), from: None },
        }
    }

    /// Far from the seeds of other jobs, which people count up from a small number.
    pub(super) fn seed_of(&self, run: &Run, settings: &Settings) -> u64 {
        let turn = match *run {
            Run::Start { restart: 0, .. } | Run::Consensus { .. } => 0,
            Run::Start { restart, .. } => restart + self.folds(settings),
            Run::Trial(trial) => trial.fold + 1,
            Run::Replicate { index, .. } => !index,
        };
        settings.seed ^ (turn as u64) << 32
    }

    /// How many runs may go with this one, itself included. After a search, one more goes on from a trial.
    pub fn runs_like(&self, run: &Run) -> usize {
        match run {
            Run::Start { .. } => self.restarts + usize::from(self.is_auto() && !self.resample),
            _ => 1,
        }
    }

    /// Whether a checkpoint of this run could be served.
    pub fn sees_all_of_v(&self, run: &Run) -> bool {
        matches!(run, Run::Start { .. }) && !self.resample
    }

    /// `None` for a job of one run.
    pub fn stage(&self, later: &[Round]) -> Option<Stage> {
        let first = if self.chooses_rank() { Stage::Rank } else { Stage::Starts };
        (!self.is_one_run()).then(|| later.last().map_or(first, Round::stage))
    }
}

/// The same model with cells left out, by whichever solver can do that.
pub(super) fn for_trials(settings: &Settings) -> Result<Settings, Refusal> {
    let shape = Shape { weighted: true, restarted: true, ..Shape::default() };
    Settings { select: false, ..settings.with_auto_l1(0.0).by_default_method() }.resolve(shape)
}
