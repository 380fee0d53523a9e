//! One run of a job: from its start or its checkpoint to its stored result.

use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

use super::attempt::{Attempt, Failure, TICK};
use super::inputs::Inputs;
use super::monitor::Monitor;
use crate::factorize::{
    Checkpoint, Fit, FitError, FitResult, Run, StopReason, TracePoint, factorize,
};
use crate::jobs::Params;
use crate::matrix::{Labelled, Matrix};
use crate::store::{Ending, Served, Standing, Status, StoreError};
use crate::warning::Warning;

/// Checkpoints are at least this many times as far apart as one takes to store.
const CHECKPOINT_SPACING: u32 = 20;

/// What is stored of one of a job's several runs, beside its factors and its trace.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Start {
        result: Box<FitResult>,
        warnings: Vec<Warning>,
        last_point: TracePoint,
    },
    /// `None` if the fit was cut short, or too few cells could be held out.
    HoldoutError(Option<f64>),
}

/// The fit, and its error on held-out cells.
type Solved = Option<(Fit, Option<f64>)>;

pub async fn run(attempt: &Attempt, params: Params) -> Result<(), Failure> {
    let Attempt { workers, claim, monitor, .. } = attempt;
    let (store, alone) = (&workers.store, !params.plan.is_restarted());
    let inputs =
        Arc::new(attempt.persistently(|| Inputs::load(store, &workers.cache, &params)).await?);
    let resume = match claim.checkpoint {
        Some(mark) => {
            let factors = attempt
                .persistently(|| async { Ok(store.run_factors(claim, claim.number).await?) });
            let [w, h] = factors.await?.map(|factor| factor.matrix.into_dense());
            tracing::info!(iteration = mark.iteration, "resuming");
            Some(Checkpoint { w, h, mark })
        }
        None => None,
    };
    let mut run = params.plan.run(claim.number as usize, &params.settings);
    if let Some(limit) = run.settings.max_seconds.as_mut().filter(|_| !alone) {
        // Several runs share the time, which then runs from the job's start.
        *limit = (*limit - claim.job_age.as_secs_f64()).max(0.0)
            + claim.checkpoint.map_or(0.0, |mark| mark.seconds);
    }
    let is_holdout = run.holdout_seed.is_some();
    let (cores, shared, watcher) =
        (Arc::clone(&workers.cores), Arc::clone(&inputs), Arc::clone(monitor));
    let solving = spawn_blocking(move || cores.run(|| solve(&shared, &run, resume, &watcher)));
    let solved = watch(attempt, solving).await?;

    let mut trace = monitor.take_rest();
    let Some((Fit { w, h, result, warnings, mark }, holdout_error)) = solved else {
        return finish_run(attempt, &[], &Outcome::HoldoutError(None), None, false).await;
    };
    let (cancelled, out_of_time) =
        (result.stop_reason == StopReason::Cancelled, result.stop_reason == StopReason::MaxSeconds);
    if cancelled
        && workers.shutdown.is_cancelled()
        && !matches!(store.standing(claim).await, Ok(Standing::Cancelled))
    {
        trace.retain(|point| point.iteration < mark.iteration);
        return store_checkpoint(attempt, &trace, Checkpoint { w, h, mark }).await;
    }
    workers.metrics.solving.observe(result.seconds);
    tracing::info!(
        iterations = result.iterations,
        relative_error = result.relative_error,
        seconds = result.seconds,
        stop_reason = %result.stop_reason,
        "run ended"
    );
    if is_holdout {
        let outcome = Outcome::HoldoutError(holdout_error.filter(|_| !cancelled && !out_of_time));
        return finish_run(attempt, &trace, &outcome, None, out_of_time).await;
    }
    let factors = inputs.labelled(w, h).map(Arc::new);
    if !alone {
        let outcome = Outcome::Start {
            result: Box::new(result),
            warnings,
            last_point: trace.last().copied().unwrap_or_default(),
        };
        return finish_run(attempt, &trace, &outcome, Some(&factors), out_of_time).await;
    }
    let finish = || async {
        let ending = Ending {
            result: Some(result.clone()),
            warnings: warnings.clone(),
            trace: trace.clone(),
            factors: Served::These(Box::new(attempt.stage(&factors).await?)),
            ..Ending::bare(if cancelled { Status::Cancelled } else { Status::Succeeded })
        };
        Ok(store.finish(claim, ending).await?)
    };
    attempt.persistently(finish).await
}

/// Blocks for as long as the fit takes.
fn solve(
    inputs: &Inputs,
    run: &Run,
    resume: Option<Checkpoint>,
    monitor: &Monitor,
) -> Result<Solved, FitError> {
    let (data, settings) = (&inputs.v.data, &run.settings);
    let Some(seed) = run.holdout_seed else {
        return Ok(Some((factorize(data, &inputs.given, settings, resume, monitor)?, None)));
    };
    let Some((rest, held_out)) = data.hold_out(seed, settings.loss) else { return Ok(None) };
    let fit = factorize(&rest, &inputs.given, settings, resume, monitor)?;
    let error = Some(held_out.error(&fit, settings.theta)).filter(|error| error.is_finite());
    Ok(Some((fit, error)))
}

/// Records the fit's progress and its checkpoints until it ends.
async fn watch(
    attempt: &Attempt,
    mut solving: JoinHandle<Result<Solved, FitError>>,
) -> Result<Solved, Failure> {
    let Attempt { workers, claim, monitor, .. } = attempt;
    let mut checkpoint_at = Instant::now().checked_add(workers.checkpoint_every);
    loop {
        if let Ok(solved) = timeout(TICK, &mut solving).await {
            return Ok(solved??);
        }
        let began = Instant::now();
        let (points, recorded) = match monitor.take() {
            (points, Some(checkpoint)) => {
                let recorded = store_checkpoint(attempt, &points, checkpoint).await;
                checkpoint_at = Instant::now().checked_add(
                    workers.checkpoint_every.max(CHECKPOINT_SPACING * began.elapsed()),
                );
                (points, recorded.is_ok())
            }
            (points, None) => {
                let recorded =
                    points.is_empty() || workers.store.report(claim, &points).await.is_ok();
                (points, recorded)
            }
        };
        if !recorded {
            monitor.put_back(points);
        }
        if checkpoint_at.take_if(|at| *at <= Instant::now()).is_some() {
            monitor.ask_for_checkpoint();
        }
    }
}

async fn store_checkpoint(
    attempt: &Attempt,
    points: &[TracePoint],
    checkpoint: Checkpoint,
) -> Result<(), Failure> {
    let (mark, factors) = (checkpoint.mark, [checkpoint.w, checkpoint.h]);
    let factors =
        attempt.stage(&factors.map(|factor| Arc::new(Matrix::Dense(factor).into()))).await?;
    Ok(attempt.workers.store.checkpoint(&attempt.claim, points, mark, factors).await?)
}

async fn finish_run(
    attempt: &Attempt,
    trace: &[TracePoint],
    outcome: &Outcome,
    factors: Option<&[Arc<Labelled>; 2]>,
    out_of_time: bool,
) -> Result<(), Failure> {
    let outcome = serde_json::to_string(outcome).map_err(StoreError::from)?;
    let finish = || async {
        let staged = match factors {
            Some(factors) => Some(attempt.stage(factors).await?),
            None => None,
        };
        Ok(attempt
            .workers
            .store
            .finish_run(&attempt.claim, trace, &outcome, staged, out_of_time)
            .await?)
    };
    attempt.persistently(finish).await
}
