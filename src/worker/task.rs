//! Runs a claimed task until it is done, has failed its job, or has gone back to the queue.

use std::time::Duration;

use tokio::time::sleep;

use super::attempt::Attempt;
use super::batch::BatchSlot;
use super::failure::Failure;
use super::inputs::stored_plan;
use super::workers::Workers;
use super::{conclude, read, run};
use crate::jobs::PendingSource;
use crate::store::{Ending, JobError, StoreError};
use crate::study::Round;

/// How long a task may take to store a checkpoint once a shutdown has begun. After that it is
/// released without one.
const LAST_CHECKPOINT: Duration = Duration::from_secs(6);

pub async fn execute(attempt: Attempt, slot: Option<BatchSlot>) {
    let job = &attempt.claim.job;
    if let Some(started_at) = job.started_at.filter(|_| attempt.claim.is_first) {
        attempt.workers.metrics.waiting.observe((started_at - job.created_at) as f64 / 1000.0);
    }
    let Workers { shutdown, store, .. } = &attempt.workers;
    let stopping = async {
        shutdown.cancelled().await;
        attempt.monitor.stop();
        sleep(LAST_CHECKPOINT).await;
    };
    tokio::select! {
        () = work(&attempt, slot) => {}
        never = attempt.keep_lease() => match never {},
        () = stopping => {}
    }
    // This does nothing to a task that has ended.
    if shutdown.is_cancelled()
        && let Err(error) = store.release(&attempt.claim).await
    {
        tracing::warn!(%error, "the task will be queued again when its lease ends");
    }
}

async fn work(attempt: &Attempt, slot: Option<BatchSlot>) {
    let done = async {
        if let Some(pending) = PendingSource::of(&attempt.claim.job.params)? {
            return read::read(attempt, pending).await;
        }
        let plan = stored_plan(&attempt.claim.job)?;
        let rounds: Vec<Round> =
            serde_json::from_str(&attempt.claim.job.rounds).map_err(StoreError::from)?;
        match attempt.claim.number < attempt.claim.job.runs {
            true => run::run(attempt, plan, &rounds, slot).await,
            false => conclude::conclude(attempt, plan, rounds).await,
        }
    };
    let failure = match done.await {
        _ if attempt.is_lost() => return tracing::info!("the task is no longer this worker's"),
        Err(failure) => failure,
        Ok(()) => return,
    };
    if matches!(&failure, Failure::Store(error) if !error.is_permanent()) {
        tracing::warn!(%failure, "giving the task back");
        attempt.workers.released_jobs.add(&attempt.claim.job.id);
        return drop(attempt.release().await);
    }
    tracing::warn!(%failure, "job failed");
    let error = JobError::from(failure);
    let trace = if attempt.claim.number == 0 { attempt.monitor.take_rest() } else { Vec::new() };
    let ending = || Ending { trace: trace.clone(), ..Ending::failure(error.clone()) };
    let _ = attempt
        .with_retries(|| async {
            Ok(attempt.workers.store.finish(&attempt.claim, ending()).await?)
        })
        .await;
}
