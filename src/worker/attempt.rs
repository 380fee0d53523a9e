//! One lease on one task: keeps it alive, rides out a store that is away, and sees that the task
//! ends or goes back to the queue.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::monitor::Monitor;
use super::{Workers, conclude, run};
use crate::factorize::FitError;
use crate::jobs::Params;
use crate::matrix::Labelled;
use crate::store::{Claim, Ending, JobError, Staged, Standing, StoreError};

/// How often progress is recorded, and a cancel looked for.
pub const TICK: Duration = Duration::from_millis(100);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// A task that runs this long was not what brought down its earlier processes.
const PROVEN_AFTER: Duration = Duration::from_secs(600);
/// After a shutdown has begun, a task that has not stored a checkpoint by then is given back without.
const LAST_CHECKPOINT: Duration = Duration::from_secs(6);

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Fit(#[from] FitError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the solver stopped on a bug, which the service's log describes: {0}")]
    Panic(#[from] tokio::task::JoinError),
}

pub struct Attempt {
    pub workers: Workers,
    pub claim: Claim,
    pub monitor: Arc<Monitor>,
    /// The task is no longer this attempt's.
    lost: CancellationToken,
}

pub async fn run(workers: Workers, claim: Claim, monitor: Arc<Monitor>) {
    let job = &claim.job;
    if let Some(started_at) = job.started_at.filter(|_| claim.is_first) {
        workers.metrics.waiting.observe((started_at - job.created_at) as f64 / 1000.0);
    }

    if job.cancel_requested {
        monitor.stop();
    }
    let attempt = Attempt { workers, claim, monitor, lost: CancellationToken::new() };
    let Workers { shutdown, store, .. } = &attempt.workers;
    let stopping = async {
        shutdown.cancelled().await;
        attempt.monitor.stop();
        sleep(LAST_CHECKPOINT).await;
    };
    tokio::select! {
        () = attempt.work() => {}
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

impl Attempt {
    async fn work(&self) {
        let done = async {
            let params: Params =
                serde_json::from_str(&self.claim.job.params).map_err(StoreError::from)?;
            match self.claim.number < self.claim.job.runs {
                true => run::run(self, params).await,
                false => conclude::conclude(self, params).await,
            }
        };
        let failure = match done.await {
            Err(Failure::Store(error)) if !error.is_lasting() => return,
            Err(failure) if !self.lost.is_cancelled() => failure,
            _ => return,
        };
        tracing::warn!(%failure, "job failed");
        let code = match failure {
            Failure::Fit(FitError::NonFinite { .. }) => "non_finite",
            Failure::Store(_) => "storage",
            Failure::Panic(_) => "internal",
        };
        let error = JobError { code: code.into(), detail: failure.to_string() };
        let trace = if self.claim.number == 0 { self.monitor.take_rest() } else { Vec::new() };
        let ending = || Ending { trace: trace.clone(), ..Ending::failure(error.clone()) };
        let _ = self
            .persistently(|| async { Ok(self.workers.store.finish(&self.claim, ending()).await?) })
            .await;
    }

    async fn keep_lease(&self) -> Infallible {
        let (store, began, mut renewed) = (&self.workers.store, Instant::now(), Instant::now());
        loop {
            sleep(TICK).await;
            match store.standing(&self.claim).await {
                Ok(Standing::Wanted) | Err(_) => {}
                Ok(Standing::Cancelled) => self.monitor.stop(),
                Ok(Standing::Lost) => {
                    self.monitor.stop();
                    self.lost.cancel();
                }
            }
            if renewed.elapsed() > store.lease() / 4
                && store.renew(&self.claim, began.elapsed() > PROVEN_AFTER).await.is_ok()
            {
                renewed = Instant::now();
            }
        }
    }

    /// Tries until the store is back or has room, for as long as the task is this attempt's.
    pub async fn persistently<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        step: impl Fn() -> F,
    ) -> Result<T, Failure> {
        let mut first = true;
        loop {
            match step().await {
                Err(Failure::Store(error)) if !error.is_lasting() && !self.lost.is_cancelled() => {
                    if std::mem::take(&mut first) {
                        tracing::warn!(%error, "waiting for the store");
                    }
                    sleep(RETRY_AFTER).await;
                }
                outcome => return outcome,
            }
        }
    }

    pub async fn stage(&self, factors: &[Arc<Labelled>; 2]) -> Result<[Staged; 2], Failure> {
        let [w, h] = factors.clone().map(|factor| self.workers.store.stage_factor(factor));
        Ok(tokio::try_join!(w, h)?.into())
    }
}
