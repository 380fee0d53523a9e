//! The runs that a job consists of. Each depends only on its number, so they can be done anywhere
//! and in any order.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::factorize::{Init, Refusal, Settings, Shape};

/// How many sets of cells a survey holds out, one after another.
const MOST_FOLDS: usize = 3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Plan {
    /// The number of components, at most min(rows, cols). Required unless a factor or `ranks` implies it.
    #[schema(minimum = 1)]
    pub rank: Option<usize>,
    /// The ranks to survey: a list, or a range such as `2..8` with both ends included.
    pub ranks: Option<Vec<usize>>,
    /// How many starts to run at each rank. The best is served. Default 1.
    #[schema(minimum = 1)]
    pub restarts: usize,
}

pub struct Run {
    pub settings: Settings,
    /// Which of its rank's starts this is.
    pub restart: usize,
    /// For a run that only measures the error on held-out cells, the seed that picks them.
    pub holdout_seed: Option<u64>,
}

impl Plan {
    /// Ascending.
    pub fn all_ranks(&self) -> Vec<usize> {
        self.ranks.clone().unwrap_or_else(|| Vec::from_iter(self.rank))
    }

    /// Whether the job chooses among several runs.
    pub fn is_restarted(&self) -> bool {
        self.restarts > 1 || self.ranks.is_some()
    }

    /// Refuses a survey that would have nothing to choose a rank by.
    pub fn check(&self, settings: &Settings) -> Result<(), Refusal> {
        match self.all_ranks().len() > 1 && self.restarts == 1 && self.folds(settings) == 0 {
  true => Err(Refusal::Conflict("model=symmetric and `sum_to_one` cannot hold cells out, so `ranks` goes by how far the starts agree; add restarts=10".into())),
  false => Ok(()),
 }
    }

    pub fn count_runs(&self, settings: &Settings) -> usize {
        self.all_ranks().len() * (self.restarts + self.folds(settings))
    }

    fn folds(&self, settings: &Settings) -> usize {
        if self.ranks.is_some() && for_holdout(settings).is_ok() { MOST_FOLDS } else { 0 }
    }

    /// The runs go round the ranks, with the held-out fits after the first starts, so that a survey
    /// which is cut short has treated all ranks alike.
    pub fn run(&self, number: usize, settings: &Settings) -> Run {
        let ranks = self.all_ranks();
        let (round, rank) = (number / ranks.len(), ranks[number % ranks.len()]);
        let folds = self.folds(settings);
        // Far from the seeds of other jobs, which people count up from a small number.
        let seed = settings.seed ^ (round as u64) << 32;
        let is_holdout = (1..=folds).contains(&round);
        let mut settings = match round {
            // The first start is the very fit that the job would be without `restarts`.
            0 => settings.clone(),
            _ if is_holdout => for_holdout(settings).expect("there are folds"),
            _ => Settings { init: Init::Random, ..settings.clone() },
        };
        settings.solver_options.retries = settings.solver_options.retries.filter(|_| round == 0);
        Run {
            settings: Settings { rank, seed, ..settings },
            restart: round.saturating_sub(folds),
            holdout_seed: is_holdout.then_some(seed),
        }
    }
}

/// The same model with cells left out, by whichever solver can do that.
fn for_holdout(settings: &Settings) -> Result<Settings, Refusal> {
    let shape =
        Shape { rows: 0, cols: 0, fixed: None, given: false, weighted: true, restarted: true };
    settings.by_default_method().resolve(shape)
}
