//! Ends a job from the outcomes of its runs: compares them, and serves the best at the suggested
//! rank. A job of one run comes here only if it is cancelled while it waits with a checkpoint.

use std::collections::BTreeMap;

use super::attempt::Attempt;
use super::failure::Failure;
use super::run::Outcome;
use crate::blocking::spawn_blocking;
use crate::factorize::{FitResult, StopReason};
use crate::jobs::Params;
use crate::store::{Ending, Served, Status, StoreError};
use crate::study::{Digest, RankSurvey, Survey};
use crate::warning::Warning;

struct Start {
    number: i64,
    restart: usize,
    result: FitResult,
    warnings: Vec<Warning>,
}

impl Start {
    fn ran_its_course(&self) -> bool {
        !matches!(self.result.stop_reason, StopReason::Cancelled | StopReason::MaxSeconds)
    }
}

#[derive(Default)]
struct AtRank {
    starts: Vec<Start>,
    holdout_errors: Vec<f64>,
}

pub async fn conclude(attempt: &Attempt, params: Params) -> Result<(), Failure> {
    let (store, claim) = (&attempt.workers.store, &attempt.claim);
    let outcomes = attempt.persistently(|| async { Ok(store.outcomes(claim).await?) }).await?;
    let by_rank = by_rank(&params, &outcomes).map_err(StoreError::from)?;

    let (mut ranks, mut col_labels) = (Vec::new(), None);
    for AtRank { starts, holdout_errors } in by_rank.values() {
        let mut digests = Vec::new();
        for start in starts {
            let [w, h] = attempt
                .persistently(|| async { Ok(store.run_factors(claim, start.number).await?) })
                .await?;
            col_labels = h.labels.cols;
            let (restart, result) = (start.restart, start.result.clone());
            digests.push(
                spawn_blocking(move || {
                    Digest::new(restart, result, &w.matrix.into_dense(), &h.matrix.into_dense())
                })
                .await?,
            );
        }
        let (errors, seed) = (holdout_errors.clone(), params.settings.seed);
        ranks.extend(spawn_blocking(move || RankSurvey::new(&digests, &errors, seed)).await?);
    }
    let survey = Survey::new(ranks, col_labels);
    let compared = params.plan.is_restarted();
    let text = survey
        .as_ref()
        .filter(|_| compared)
        .map(serde_json::to_string)
        .transpose()
        .map_err(StoreError::from)?;

    let status = if claim.job.cancel_requested { Status::Cancelled } else { Status::Succeeded };
    let ending = || {
        let served = survey.as_ref().and_then(|survey| {
            let restarts =
                &survey.ranks.iter().find(|at| at.rank == survey.suggested_rank)?.restarts;
            let best = by_rank[&survey.suggested_rank]
                .starts
                .iter()
                .find(|start| start.restart == restarts.best)?;
            // A checkpoint does not know why its run will not go on.
            let stop_reason = match best.result.stop_reason {
                StopReason::Cancelled if status == Status::Succeeded => StopReason::MaxSeconds,
                reason => reason,
            };
            Some(Ending {
                result: Some(FitResult {
                    restarts: compared.then(|| restarts.clone()),
                    stop_reason,
                    ..best.result.clone()
                }),
                warnings: [best.warnings.clone(), warnings(&params, survey)].concat(),
                factors: Served::OfRun(best.number),
                trace: vec![best.result.last_point()],
                survey: text.clone(),
                ..Ending::bare(status)
            })
        });
        served.unwrap_or_else(|| Ending::bare(Status::Cancelled))
    };
    attempt.persistently(|| async { Ok(store.finish(claim, ending()).await?) }).await
}

fn by_rank(
    params: &Params,
    outcomes: &[(i64, String)],
) -> serde_json::Result<BTreeMap<usize, AtRank>> {
    let mut by_rank = BTreeMap::<usize, AtRank>::new();
    for &(number, ref outcome) in outcomes {
        let run = params.plan.run(number as usize, &params.settings);
        let at = by_rank.entry(run.settings.rank).or_default();
        match serde_json::from_str(outcome)? {
            Outcome::Start { result, warnings } => {
                at.starts.push(Start { number, restart: run.restart, result: *result, warnings })
            }
            Outcome::HoldoutError(error) => at.holdout_errors.extend(error),
        }
    }
    // A start that was interrupted would only blur the comparison of those that were not.
    for at in by_rank.values_mut().filter(|at| at.starts.iter().any(Start::ran_its_course)) {
        at.starts.retain(Start::ran_its_course);
    }
    Ok(by_rank)
}

fn warnings(Params { plan, .. }: &Params, survey: &Survey) -> Vec<Warning> {
    let (ranks, mut warnings) = (plan.all_ranks(), Vec::new());
    let (done, asked) = (
        survey.ranks.iter().map(|at| at.restarts.count).sum::<usize>(),
        ranks.len() * plan.restarts,
    );
    if done < asked {
        warnings.push(Warning::new(
            "runs_skipped",
            format!("the job was cut short after {done} of its {asked} starts"),
        ));
    } else if ranks.len() > 1 && ranks.last() == Some(&survey.suggested_rank) {
        let message = format!(
            "the suggested rank, {}, is the highest that was tried; a higher one may be better",
            survey.suggested_rank
        );
        warnings.push(Warning::new("rank_at_limit", message));
    }
    warnings
}
