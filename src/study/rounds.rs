//! The runs of a job, by their numbers. The first round follows from the plan, and the later ones
//! are stored as they are decided on. So any worker can do any run.

use serde::{Deserialize, Serialize};

use crate::choice::choice;

choice! {
    /// What the runs of a job are for at present: the choice of the rank, the starts at that rank,
    /// the usages of their consensus, or the bootstrap.
    pub enum Stage { Rank, Starts, Consensus, Bootstrap }
}

/// A fit that does not see one fold of cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Trial {
    pub rank: usize,
    pub fold: usize,
    /// The run at a higher rank that it starts from.
    pub from: Option<usize>,
    /// Whether it goes on for as long as the job's own fit would. A rank that is to be given up
    /// deserves that, since a weak part may emerge only after a plateau.
    pub is_thorough: bool,
}

impl Trial {
    pub fn fresh(rank: usize, fold: usize) -> Self {
        Self { rank, fold, from: None, is_thorough: false }
    }
}

/// This is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Round {
    Trials(Vec<Trial>),
    /// The last of them goes on `from` a trial.
    Starts {
        rank: usize,
        count: usize,
        from: Option<usize>,
    },
    /// Of these runs, the best first.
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
    /// With the dispersion of the run that it is a replicate `of`.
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

    /// Whether the two can be fitted side by side: they are starts at one rank.
    pub fn can_batch_with(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Start { .. }, Self::Start { .. }))
            && self.rank() == other.rank()
    }

    /// Counts up among the runs that go with it.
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
