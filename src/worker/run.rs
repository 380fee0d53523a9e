//! One run of a job: from its start or its checkpoint to its stored result.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::task::JoinError;
use tokio::time::timeout;

use super::attempt::{Attempt, TICK};
use super::failure::Failure;
use super::inputs::Inputs;
use super::monitor::Monitor;
use crate::blocking::spawn_blocking;
use crate::factorize::{Checkpoint, Fit, FitError, FitResult, StopReason, TracePoint, factorize};
use crate::jobs::Params;
use crate::matrix::Labelled;
use crate::store::{Ending, LeaseStatus, Served, Status, StoreError};
use crate::study::{HeldOut, Run};
use crate::warning::Warning;

/// Checkpoints are this many times as far apart as one takes to store, within the bound.
const CHECKPOINT_SPACING: u32 = 20;
const WIDEST_SPACING: Duration = Duration::from_secs(120);

/// What is stored of a run for the job's conclusion, beside its factors and its trace.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Start {
        result: Box<FitResult>,
        warnings: Vec<Warning>,
    },
    /// `None` if the fit was cut short, or too few cells could be held out.
    HoldoutError(Option<f64>),
}

/// The fit, and its error on held-out cells.
type Solved = Option<(Fit, Option<f64>)>;

/// Stores what a run finds.
struct Recorder<'a> {
    attempt: &'a Attempt,
    inputs: Arc<Inputs>,
    is_holdout: bool,
}

pub async fn run(attempt: &Attempt, params: Params) -> Result<(), Failure> {
    let Attempt { workers, claim, monitor, .. } = attempt;
    let (store, alone) = (&workers.store, !params.plan.is_restarted());
    let inputs =
        Arc::new(attempt.persistently(|| Inputs::load(store, &workers.cache, &params)).await?);
    let resume = last_checkpoint(attempt).await?;
    let mut run = params.plan.run(claim.number as usize, &params.settings);
    if let Some(limit) = run.settings.max_seconds.as_mut().filter(|_| !alone) {
        // Several runs share the time, which then runs from the job's start.
        *limit = (*limit - claim.job_age.as_secs_f64()).max(0.0)
            + claim.checkpoint.map_or(0.0, |resume_point| resume_point.seconds);
    }
    let recorder =
        Recorder { attempt, inputs: Arc::clone(&inputs), is_holdout: run.holdout_seed.is_some() };
    let (cores, watcher) = (Arc::clone(&workers.cores), Arc::clone(monitor));
    let solved = recorder
        .watch(spawn_blocking(move || cores.run(|| solve(&inputs, &run, resume, &watcher))))
        .await?;

    monitor.set_solved();
    let mut trace = monitor.take_rest();
    let Some((fit, holdout_error)) = solved else {
        return recorder.finish_run(&[], &Outcome::HoldoutError(None), None, false).await;
    };
    let FitResult { iterations, relative_error, seconds, stop_reason, .. } = fit.result;
    let (cancelled, out_of_time) =
        (stop_reason == StopReason::Cancelled, stop_reason == StopReason::MaxSeconds);
    if cancelled
        && workers.shutdown.is_cancelled()
        && !matches!(store.lease_status(claim).await, Ok(LeaseStatus::Cancelled))
    {
        trace.retain(|point| point.iteration < fit.resume_point.iteration);
        return recorder.checkpoint(&trace, fit).await;
    }
    workers.metrics.solving.observe(seconds);
    tracing::info!(iterations, relative_error, seconds, %stop_reason, "run ended");
    if alone {
        return recorder.finish_job(&trace, fit).await;
    }
    let (outcome, factors) =
        recorder.split(fit, holdout_error.filter(|_| !cancelled && !out_of_time));
    recorder
        .finish_run(&trace, &outcome, (!recorder.is_holdout).then_some(&factors), out_of_time)
        .await
}

async fn last_checkpoint(attempt: &Attempt) -> Result<Option<Checkpoint>, Failure> {
    let (store, claim) = (&attempt.workers.store, &attempt.claim);
    let Some(resume_point) = claim.checkpoint else { return Ok(None) };
    let factors = attempt
        .persistently(|| async { Ok(store.run_factors(claim, claim.number).await?) })
        .await?;
    let [w, h] = factors.map(|factor| factor.matrix.into_dense());
    tracing::info!(iteration = resume_point.iteration, "resuming");
    Ok(Some(Checkpoint { w, h, resume_point }))
}

/// Blocks for as long as the fit takes.
fn solve(
    inputs: &Inputs,
    run: &Run,
    resume: Option<Checkpoint>,
    monitor: &Monitor,
) -> Result<Solved, FitError> {
    let (observations, settings) = (&inputs.v.observations, &run.settings);
    let Some(seed) = run.holdout_seed else {
        return Ok(Some((
            factorize(observations, &inputs.given, settings, resume, monitor)?
                .with_labels(&inputs.v.labels),
            None,
        )));
    };
    let Some((rest, held_out)) = HeldOut::draw(observations, seed, settings.loss) else {
        return Ok(None);
    };
    let fit = factorize(&rest, &inputs.given, settings, resume, monitor)?;
    let error = Some(held_out.error(&fit, settings.theta)).filter(|error| error.is_finite());
    Ok(Some((fit, error)))
}

impl Recorder<'_> {
    /// Records the fit's progress and its checkpoints until it ends.
    async fn watch(
        &self,
        mut solving: impl Future<Output = Result<Result<Solved, FitError>, JoinError>> + Unpin,
    ) -> Result<Solved, Failure> {
        let Attempt { workers, claim, monitor, .. } = self.attempt;
        let mut checkpoint_at = Some(Instant::now() + workers.checkpoint_every);
        loop {
            if let Ok(solved) = timeout(TICK, &mut solving).await {
                return Ok(solved??);
            }
            let ((points, so_far), began) = (monitor.take(), Instant::now());
            let recorded = match so_far {
                Some(so_far) => {
                    let stored = self.checkpoint(&points, so_far).await.is_ok();
                    let spacing = (CHECKPOINT_SPACING * u32::from(stored) * began.elapsed())
                        .min(WIDEST_SPACING);
                    checkpoint_at = Some(Instant::now() + workers.checkpoint_every.max(spacing));
                    stored
                }
                None => points.is_empty() || workers.store.report(claim, &points).await.is_ok(),
            };
            if !recorded {
                monitor.put_back(points);
            }
            if checkpoint_at.take_if(|at| *at <= Instant::now()).is_some() {
                monitor.ask_for_checkpoint();
            }
        }
    }

    fn split(
        &self,
        Fit { w, h, result, warnings, .. }: Fit,
        holdout_error: Option<f64>,
    ) -> (Outcome, [Arc<Labelled>; 2]) {
        let outcome = match self.is_holdout {
            true => Outcome::HoldoutError(holdout_error),
            false => Outcome::Start { result: Box::new(result), warnings },
        };
        (outcome, self.inputs.labelled(w, h).map(Arc::new))
    }

    async fn checkpoint(&self, points: &[TracePoint], so_far: Fit) -> Result<(), Failure> {
        let (Attempt { workers, claim, .. }, resume_point) = (self.attempt, so_far.resume_point);
        let (outcome, factors) = self.split(so_far, None);
        let outcome = serde_json::to_string(&outcome).map_err(StoreError::from)?;
        Ok(workers
            .store
            .checkpoint(claim, points, resume_point, &outcome, self.attempt.stage(&factors).await?)
            .await?)
    }

    async fn finish_run(
        &self,
        trace: &[TracePoint],
        outcome: &Outcome,
        factors: Option<&[Arc<Labelled>; 2]>,
        out_of_time: bool,
    ) -> Result<(), Failure> {
        let Attempt { workers, claim, .. } = self.attempt;
        let outcome = serde_json::to_string(outcome).map_err(StoreError::from)?;
        let finish = || async {
            let staged = match factors {
                Some(factors) => Some(self.attempt.stage(factors).await?),
                None => None,
            };
            Ok(workers.store.finish_run(claim, trace, &outcome, staged, out_of_time).await?)
        };
        self.attempt.persistently(finish).await
    }

    /// A job of one run needs no conclusion.
    async fn finish_job(
        &self,
        trace: &[TracePoint],
        Fit { w, h, result, warnings, .. }: Fit,
    ) -> Result<(), Failure> {
        let Attempt { workers, claim, .. } = self.attempt;
        let factors = self.inputs.labelled(w, h).map(Arc::new);
        let status = if result.stop_reason == StopReason::Cancelled {
            Status::Cancelled
        } else {
            Status::Succeeded
        };
        let finish = || async {
            let ending = Ending {
                result: Some(result.clone()),
                warnings: warnings.clone(),
                trace: trace.to_vec(),
                factors: Served::These(Box::new(self.attempt.stage(&factors).await?)),
                ..Ending::bare(status)
            };
            Ok(workers.store.finish(claim, ending).await?)
        };
        self.attempt.persistently(finish).await
    }
}
