//! The kinds of run, and the rounds that they come in. The first round follows from the plan, and
//! later ones are stored when they are decided on. So a run's number is all that a worker needs to
//! know.

use serde::{Deserialize, Serialize};

use crate::choice::choice;

choice! {
    /// What a job's current runs are for: choosing the rank, the starts at that rank, fitting the
    /// usages of their consensus, or the bootstrap.
    pub enum Stage { Rank, Starts, Consensus, Bootstrap }
}

/// A fit with the cells of one fold held out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Trial {
    pub rank: usize,
    pub fold: usize,
    /// The number of the run at a higher rank that is pruned to give this trial's start.
    pub from: Option<usize>,
    /// Whether it runs to a tighter tolerance, and for more iterations. A rank deserves that before
    /// it is rejected, since a weak part may emerge only after a plateau.
    pub is_thorough: bool,
}

impl Trial {
    pub fn fresh(rank: usize, fold: usize) -> Self {
        Self { rank, fold, from: None, is_thorough: false }
    }
}

/// A round of runs. It is stored in the job's row, as JSON that later releases must be able to
/// read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Round {
    Trials(Vec<Trial>),
    /// `count` starts at one rank. The last of them continues `from` a trial, if one is given.
    Starts {
        rank: usize,
        count: usize,
        from: Option<usize>,
    },
    /// The consensus of the runs with these numbers, the best first.
    Consensus {
        rank: usize,
        starts: Vec<usize>,
    },
    Bootstrap {
        rank: usize,
        count: usize,
        of: usize,
        dispersion: Option<f64>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Run {
    Trial(Trial),
    Start {
        rank: usize,
        restart: usize,
        from: Option<usize>,
    },
    Consensus {
        rank: usize,
        starts: Vec<usize>,
    },
    /// A bootstrap fit. `of` is the number of the served run, whose `dispersion` it keeps.
    Replicate {
        rank: usize,
        index: usize,
        of: usize,
        dispersion: Option<f64>,
    },
}

impl Run {
    pub fn rank(&self) -> usize {
        match *self {
            Self::Trial(Trial { rank, .. })
            | Self::Start { rank, .. }
            | Self::Consensus { rank, .. }
            | Self::Replicate { rank, .. } => rank,
        }
    }

    /// Whether the two can be fitted in one batch, which they can if they are starts at the same
    /// rank.
    pub fn can_batch_with(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Start { .. }, Self::Start { .. }))
            && self.rank() == other.rank()
    }

    /// A start's index among the starts at its rank, or 0 for any other run.
    pub fn restart_index(&self) -> usize {
        if let Self::Start { restart, .. } = *self { restart } else { 0 }
    }

    pub fn may_be_served(&self) -> bool {
        !matches!(self, Self::Replicate { .. })
    }
}

impl Round {
    pub fn count(&self) -> usize {
        match self {
            Self::Trials(trials) => trials.len(),
            Self::Starts { count, .. } | Self::Bootstrap { count, .. } => *count,
            Self::Consensus { .. } => 1,
        }
    }

    pub fn run(&self, index: usize) -> Run {
        match *self {
            Self::Trials(ref trials) => Run::Trial(trials[index]),
            Self::Starts { rank, count, from } => {
                Run::Start { rank, restart: index, from: from.filter(|_| index + 1 == count) }
            }
            Self::Consensus { rank, ref starts } => Run::Consensus { rank, starts: starts.clone() },
            Self::Bootstrap { rank, of, dispersion, .. } => {
                Run::Replicate { rank, index, of, dispersion }
            }
        }
    }

    pub fn highest_rank(&self) -> usize {
        match self {
            Self::Trials(trials) => trials.iter().map(|trial| trial.rank).max().unwrap_or(1),
            Self::Starts { rank, .. }
            | Self::Consensus { rank, .. }
            | Self::Bootstrap { rank, .. } => *rank,
        }
    }

    pub fn stage(&self) -> Stage {
        match self {
            Self::Trials(_) => Stage::Rank,
            Self::Starts { .. } => Stage::Starts,
            Self::Consensus { .. } => Stage::Consensus,
            Self::Bootstrap { .. } => Stage::Bootstrap,
        }
    }
}
