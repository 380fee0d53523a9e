//! The task that concludes a round: it asks the study what follows, and stores the next round or
//! the answer. A job of one run has such a task only if it is cancelled while it is queued with a
//! checkpoint.

use std::sync::Arc;

use super::attempt::Attempt;
use super::failure::Failure;
use super::inputs::input_infos;
use super::job_matrices::JobMatrices;
use crate::blocking::spawn_blocking;
use crate::factorize::{FitResult, StopReason};
use crate::jobs::{Plan, REPLICATES};
use crate::matrix::{Labelled, Matrix};
use crate::store::{Ending, Served, Status, StoreError};
use crate::study::{Answer, Interruption, Next, Outcome, Round};

pub async fn conclude(
    attempt: &Attempt,
    plan: Plan,
    mut rounds: Vec<Round>,
) -> Result<(), Failure> {
    let (store, claim) = (&attempt.workers.store, &attempt.claim);
    match attempt.with_retries(|| decide(attempt, &plan, &rounds)).await? {
        Next::Answer(Some(answer)) => serve(attempt, *answer).await,
        Next::Answer(None) => {
            attempt
                .with_retries(|| async {
                    Ok(store.finish(claim, Ending::with_status(Status::Cancelled)).await?)
                })
                .await
        }
        Next::Round(round) => {
            let (rank, count) = (round.highest_rank(), round.count());
            rounds.push(round);
            let rounds = serde_json::to_string(&rounds).map_err(StoreError::from)?;
            let begin = || async {
                let inputs = input_infos(store, &claim.job.id).await?;
                Ok(store
                    .begin_round(claim, &rounds, count, plan.cost(&inputs, rank, count))
                    .await?)
            };
            attempt.with_retries(begin).await
        }
    }
}

async fn decide(
    Attempt { workers, claim, monitor, .. }: &Attempt,
    plan: &Plan,
    rounds: &[Round],
) -> Result<Next, Failure> {
    let outcomes = parse_outcomes(workers.store.outcomes(claim).await?)?;
    let left = plan.fit.seconds_left(claim.job_age.as_secs_f64());
    let interruption = if claim.job.cancel_requested {
        Some(Interruption::Cancelled)
    } else {
        (left == Some(0.0)).then_some(Interruption::OutOfTime)
    };
    let (matrices, rounds) = (JobMatrices::new(workers, claim, plan, None), rounds.to_vec());
    let decide =
        move || matrices.in_study(|study| study.decide(&rounds, outcomes, interruption, left));
    let stop_flags = Arc::clone(&monitor.stop_flags);
    spawn_blocking(move || stop_flags.over(decide)).await?
}

pub fn parse_outcomes(outcomes: Vec<(i64, String)>) -> Result<Vec<(usize, Outcome)>, StoreError> {
    let parse =
        |(number, outcome): &(i64, String)| Ok((*number as usize, serde_json::from_str(outcome)?));
    outcomes.iter().map(parse).collect()
}

/// The ending that serves this answer. The caller adds the survey and the bootstrap fits, if any.
pub fn ending_of(Answer { run, result, warnings, .. }: &Answer, status: Status) -> Ending {
    // A checkpoint's result always says `Cancelled`. If the job has not been cancelled, the run was
    // left there because the time ran out.
    let stop_reason = match result.stop_reason {
        StopReason::Cancelled if status == Status::Succeeded => StopReason::MaxSeconds,
        reason => reason,
    };
    Ending {
        result: Some(FitResult { stop_reason, ..result.clone() }),
        warnings: warnings.clone(),
        factors: Served::OfRun(*run as i64),
        trace: vec![result.last_point()],
        ..Ending::with_status(status)
    }
}

async fn serve(attempt: &Attempt, mut answer: Answer) -> Result<(), Failure> {
    let (store, claim) = (&attempt.workers.store, &attempt.claim);
    let status = if claim.job.cancel_requested { Status::Cancelled } else { Status::Succeeded };
    let replicates = answer.replicates.take().map(|sorted| {
        [sorted.w, sorted.h].map(|sorted| Arc::new(Labelled::from(Matrix::Dense(sorted))))
    });
    let finish = || async {
        let mut ending = ending_of(&answer, status);
        if let Some(mut survey) = answer.survey.clone() {
            let [_, h] = store.run_factors(claim, answer.run as i64).await?;
            survey.col_labels = h.labels.cols;
            ending.survey = Some(serde_json::to_string(&survey).map_err(StoreError::from)?);
        }
        if let Some(replicates) = &replicates {
            ending.extra_matrices = REPLICATES
                .map(String::from)
                .into_iter()
                .zip(attempt.stage(replicates).await?)
                .collect();
        }
        Ok(store.finish(claim, ending).await?)
    };
    attempt.with_retries(finish).await
}
