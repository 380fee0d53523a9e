//! Performs a job's runs round by round in this process, as the workers do through the queue.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{LazyLock, Mutex};
use std::time::Instant;

use super::error::Error;
use crate::factorize::{Given, Observations, Pair, Unwatched};
use crate::jobs::{LocalJob, Plan};
use crate::kernels::{Cores, Instructions};
use crate::matrix::Dense;
use crate::study::{
    Answer, Interruption, MatrixSource, Next, Outcome, Round, RunOutput, RunRequest, Study,
    StudyError,
};
use crate::sync::lock;

static THREADS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
static CORES: LazyLock<Cores> = LazyLock::new(|| Cores::new(*THREADS, Instructions::best()));

struct Runs<'a> {
    job: &'a LocalJob,
    factors: Mutex<BTreeMap<usize, Pair<Dense>>>,
    began: Instant,
}

/// Runs the job to its end, and returns its answer with the factors of the run that was chosen.
pub fn answer(job: &LocalJob) -> Result<(Answer, Pair<Dense>), Error> {
    let runs = Runs { job, factors: Mutex::default(), began: Instant::now() };
    let answer = runs.all_rounds().map_err(|error| Error::new("non_finite", error))?;
    let answer = answer.ok_or_else(|| Error::new("no_factors", "no run has given any factors"))?;
    let factors =
        lock(&runs.factors).remove(&answer.run).expect("an answer names a run with factors");
    Ok((answer, factors))
}

impl Runs<'_> {
    fn study(&self) -> Study<'_> {
        let (LocalJob { plan, .. }, given) = (self.job, &self.job.factors.given);
        let (has_weights, held, fixed) =
            (plan.has_weights(), given.fixed_components(), given.fixed);
        Study {
            plan: &plan.study,
            fit_plan: &plan.fit,
            matrices: self,
            has_weights,
            has_masks: plan.has_masks(),
            held,
            fixed,
        }
    }

    fn seconds_left(&self) -> Option<f64> {
        self.job.plan.fit.seconds_left(self.began.elapsed().as_secs_f64())
    }

    fn all_rounds(&self) -> Result<Option<Answer>, StudyError> {
        let Plan { study, fit, .. } = &self.job.plan;
        let (mut rounds, mut outcomes, mut numbers) =
            (Vec::new(), Vec::new(), 0..study.first_runs(fit));
        loop {
            outcomes.extend(self.round(numbers.clone(), &rounds)?);
            if study.is_one_run() {
                return Ok(Answer::by_outcomes(study, fit, &rounds, outcomes));
            }
            let left = self.seconds_left();
            let interruption = (left == Some(0.0)).then_some(Interruption::OutOfTime);
            match CORES
                .run(|| self.study().decide(&rounds, outcomes.clone(), interruption, left))?
            {
                Next::Answer(answer) => return Ok(answer.map(|answer| *answer)),
                Next::Round(round) => {
                    numbers = numbers.end..numbers.end + round.count();
                    rounds.push(round);
                }
            }
        }
    }

    /// Performs the runs with these `numbers` in parallel. Once the time is up no further run
    /// begins, except for the round's first.
    fn round(
        &self,
        numbers: Range<usize>,
        rounds: &[Round],
    ) -> Result<Vec<(usize, Outcome)>, StudyError> {
        let (open, outcomes) = (Mutex::new(numbers.clone()), Mutex::new(BTreeMap::new()));
        let next = || {
            lock(&open)
                .next()
                .filter(|&number| number == numbers.start || self.seconds_left() != Some(0.0))
        };
        let work = || {
            while let Some(number) = next() {
                let outcome = CORES.run(|| self.run(number, rounds));
                lock(&outcomes).insert(number, outcome);
            }
        };
        std::thread::scope(|scope| {
            (1..numbers.len().min(*THREADS)).for_each(|_| drop(scope.spawn(work)));
            work();
        });
        let outcomes = std::mem::take(&mut *lock(&outcomes));
        outcomes.into_iter().map(|(number, outcome)| Ok((number, outcome?))).collect()
    }

    fn run(&self, number: usize, rounds: &[Round]) -> Result<Outcome, StudyError> {
        let (study, watcher) = (self.study(), &Unwatched(&false.into()));
        let request = RunRequest { study, resume: None, watcher, max_seconds: self.seconds_left() };
        let RunOutput::Complete(fit) =
            request.perform(&study.plan.run(number, study.fit_plan, rounds))?
        else {
            return Ok(Outcome::Nothing);
        };
        let fit = fit.with_labels(&self.job.data.axes.labels);
        lock(&self.factors).insert(number, Pair { w: fit.w, h: fit.h });
        Ok(Outcome::Fit { result: Box::new(fit.result), warnings: fit.warnings })
    }
}

impl MatrixSource for Runs<'_> {
    fn data(&self) -> Result<(&Observations, &Given), StudyError> {
        Ok((&self.job.data.observations, &self.job.factors.given))
    }

    fn factors(&self, run: usize) -> Result<Pair<Dense>, StudyError> {
        lock(&self.factors).get(&run).cloned().ok_or(StudyError::Unavailable)
    }

    /// There is no memory budget here, and fitting this many runs at once has already taken more.
    fn reserve_for_runs(&self, runs: usize) -> usize {
        runs
    }
}
