//! One attempt at one job: watches over the fit, records its progress and stores how it ended.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior, interval_at};

use super::Workers;
use super::fit::{Inputs, Monitor, Solved};
use crate::factorize::{FitError, StopReason};
use crate::jobs::{Job, JobError};
use crate::store::{Claim, Ending, Status, StoreError};

const PROGRESS_EVERY: Duration = Duration::from_millis(100);

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Fit(#[from] FitError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the solver stopped on a bug, which the service's log describes: {0}")]
    Panic(#[from] tokio::task::JoinError),
}

pub async fn run(workers: Workers, claim: Claim) {
    let monitor = Arc::new(Monitor::default());
    let Err(failure) = solve_and_store(&workers, &claim, &monitor).await else { return };
    tracing::warn!(%failure, "job failed");
    let code = match failure {
        Failure::Fit(FitError::NonFinite { .. }) => "non_finite",
        Failure::Store(_) => "storage",
        Failure::Panic(_) => "internal",
    };
    let error = JobError { code: code.into(), detail: failure.to_string() };
    loop {
        let ending = Ending {
            status: Status::Failed,
            result: None,
            warnings: serde_json::from_str(&claim.job.warnings).unwrap_or_default(),
            error: serde_json::to_string(&error).ok(),
            trace: monitor.take_points(),
            factors: Vec::new(),
        };
        let Err(error) = workers.store.finish(&claim, ending).await else { return };
        tracing::error!(%error, "the job's failure could not be recorded");
        let pause = tokio::time::sleep(Duration::from_secs(1));
        if workers.shutdown.run_until_cancelled(pause).await.is_none() {
            return;
        }
    }
}

async fn solve_and_store(
    workers: &Workers,
    claim: &Claim,
    monitor: &Arc<Monitor>,
) -> Result<(), Failure> {
    let store = &workers.store;
    let Job { params, mut warnings, .. } = claim.job.clone().try_into()?;
    let inputs = Inputs::load(store, params).await?;
    let Solved { result, warnings: found, w, h } = watch(workers, claim, monitor, inputs).await?;
    let cancelled = result.stop_reason == StopReason::Cancelled;
    if cancelled && workers.shutdown.is_cancelled() && !is_unwanted(workers, claim).await {
        // It stays `running`, and the next start puts it back in the queue.
        return Ok(());
    }
    tracing::info!(
        iterations = result.iterations,
        relative_error = result.relative_error,
        seconds = result.seconds,
        stop_reason = %result.stop_reason,
        "job ended"
    );
    let (w, h) = tokio::try_join!(store.stage(w.0, w.1), store.stage(h.0, h.1))?;
    warnings.extend(found);
    let ending = Ending {
        status: if cancelled { Status::Cancelled } else { Status::Succeeded },
        result: Some(result),
        warnings,
        error: None,
        trace: monitor.take_points(),
        factors: vec![("w", w), ("h", h)],
    };
    Ok(store.finish(claim, ending).await?)
}

/// Runs the fit, and meanwhile does its talking to the store, so that the solver never waits.
async fn watch(
    workers: &Workers,
    claim: &Claim,
    monitor: &Arc<Monitor>,
    inputs: Inputs,
) -> Result<Solved, Failure> {
    let (cores, shared) = (Arc::clone(&workers.cores), Arc::clone(monitor));
    let mut fit = tokio::task::spawn_blocking(move || cores.run(|| inputs.solve(&shared)));
    let mut ticks = interval_at(Instant::now() + PROGRESS_EVERY, PROGRESS_EVERY);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            solved = &mut fit => return Ok(solved??),
            _ = ticks.tick() => {}
        }
        if workers.shutdown.is_cancelled() || is_unwanted(workers, claim).await {
            monitor.cancel.store(true, Ordering::Relaxed);
        }
        let points = monitor.take_points();
        if !points.is_empty()
            && let Err(error) = workers.store.record_progress(claim, &points).await
        {
            tracing::warn!(%error, "progress could not be recorded");
            monitor.put_back(points);
        }
    }
}

/// Whether the job has been cancelled or deleted.
async fn is_unwanted(workers: &Workers, claim: &Claim) -> bool {
    let job = workers.store.job(&claim.job.id).await;
    job.is_ok_and(|job| job.is_none_or(|job| job.cancel_requested))
}
