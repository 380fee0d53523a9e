//! What is stored of the runs that are done.

use serde::{Deserialize, Serialize};

use super::rounds::{Round, Run, Trial};
use crate::factorize::StudyPlan;
use crate::factorize::{FitPlan, FitResult};
use crate::warning::Warning;

/// What is stored of a run, beside its factors and its trace.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    #[serde(rename = "start")]
    Fit { result: Box<FitResult>, warnings: Vec<Warning> },
    /// The run has no factors that could be served.
    Nothing,
    /// A trial that the first release has stored, without its factors. It is run again.
    HoldoutError(Option<f64>),
}

/// A run that has factors.
pub(super) struct Record {
    pub number: usize,
    pub run: Run,
    pub result: FitResult,
    pub warnings: Vec<Warning>,
}

impl Record {
    pub fn is_uninterrupted(&self) -> bool {
        !self.result.stop_reason.is_interruption()
    }
}

pub(super) struct Records {
    pub fits: Vec<Record>,
    /// All the trials that have been run, including those that gave no factors.
    pub tried: Vec<Trial>,
    /// The trials that must be run again. See [`Outcome::HoldoutError`].
    pub outdated: Vec<Trial>,
}

impl Records {
    pub fn new(
        plan: &StudyPlan,
        fit_plan: &FitPlan,
        later: &[Round],
        outcomes: Vec<(usize, Outcome)>,
    ) -> Self {
        let (mut fits, mut tried, mut outdated) = (Vec::new(), Vec::new(), Vec::new());
        for (number, outcome) in outcomes {
            let run = plan.run(number, fit_plan, later);
            if let Run::Trial(trial) = run {
                if matches!(outcome, Outcome::HoldoutError(_)) {
                    &mut outdated
                } else {
                    &mut tried
                }
                .push(trial);
            }
            if let Outcome::Fit { result, warnings } = outcome {
                fits.push(Record { number, run, result: *result, warnings });
            }
        }
        outdated.retain(|trial| !tried.contains(trial));
        Self { fits, tried, outdated }
    }

    /// The runs for which `is_wanted` holds. Interrupted runs would blur a comparison, so they are
    /// returned only if there are no others.
    pub fn of_kind(&self, is_wanted: impl Fn(&Run) -> bool) -> Vec<&Record> {
        let mut found = Vec::from_iter(self.fits.iter().filter(|record| is_wanted(&record.run)));
        if found.iter().any(|record| record.is_uninterrupted()) {
            found.retain(|record| record.is_uninterrupted());
        }
        found
    }

    pub fn starts(&self, at: usize) -> Vec<&Record> {
        self.of_kind(|run| matches!(run, Run::Start { rank, .. } if *rank == at))
    }

    pub fn trials(&self, at: usize) -> Vec<&Record> {
        self.of_kind(|run| matches!(run, Run::Trial(trial) if trial.rank == at))
    }

    /// The runs that represent a rank: its starts or, if it has none, its trials.
    pub fn candidates(&self, rank: usize) -> Vec<&Record> {
        Some(self.starts(rank))
            .filter(|starts| !starts.is_empty())
            .unwrap_or_else(|| self.trials(rank))
    }

    /// The ranks of the starts and the trials, in ascending order.
    pub fn ranks(&self) -> Vec<usize> {
        let is_free = |record: &&Record| matches!(record.run, Run::Start { .. } | Run::Trial(_));
        let ranks = std::collections::BTreeSet::from_iter(
            self.fits.iter().filter(is_free).map(|record| record.result.rank),
        );
        ranks.into_iter().collect()
    }

    /// The runs for which `is_wanted` holds, and that were not interrupted.
    pub fn finished(&self, is_wanted: impl Fn(&Run) -> bool) -> impl Iterator<Item = &Record> {
        self.fits.iter().filter(move |record| record.is_uninterrupted() && is_wanted(&record.run))
    }
}
