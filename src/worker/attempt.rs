//! One lease on one task: keeps it alive, and rides out a store that is away.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::failure::Failure;
use super::monitor::Monitor;
use super::workers::Workers;
use crate::matrix::Labelled;
use crate::store::{Claim, LeaseStatus, Staged, StoreError};

/// How often progress is recorded, and a cancel looked for.
pub const TICK: Duration = Duration::from_millis(100);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// How long a task bears with a storage that fails. Another worker's may not.
const STORAGE_PATIENCE: Duration = Duration::from_secs(4);
/// A task that runs this long was not what brought down its earlier processes.
const PROVEN_AFTER: Duration = Duration::from_secs(600);

pub struct Attempt {
    pub workers: Workers,
    pub claim: Claim,
    pub monitor: Arc<Monitor>,
    /// The task is no longer this attempt's.
    lost: CancellationToken,
    /// Its job is cancelled, or it is lost.
    pub cancelled: CancellationToken,
}

impl Attempt {
    pub fn new(workers: Workers, claim: Claim, monitor: Arc<Monitor>) -> Self {
        let [lost, cancelled] = [(); 2].map(|()| CancellationToken::new());
        Self { workers, claim, monitor, lost, cancelled }
    }

    pub fn is_lost(&self) -> bool {
        self.lost.is_cancelled()
    }

    /// Also stops the fit when the job is cancelled or the task lost.
    pub async fn keep_lease(&self) -> Infallible {
        let (store, began, mut renewed) = (&self.workers.store, Instant::now(), Instant::now());
        loop {
            sleep(TICK).await;
            match store.lease_status(&self.claim).await {
                Ok(LeaseStatus::Held) | Err(_) => {}
                Ok(LeaseStatus::Cancelled) => {
                    self.monitor.stop();
                    self.cancelled.cancel();
                }
                Ok(LeaseStatus::Lost) => {
                    self.lost.cancel();
                    self.monitor.abandon();
                    self.cancelled.cancel();
                }
            }
            if renewed.elapsed() > store.lease() / 4
                && store.renew(&self.claim, began.elapsed() > PROVEN_AFTER).await.is_ok()
            {
                renewed = Instant::now();
            }
        }
    }

    /// Tries until the store is back or has room, for as long as the task is this attempt's and is
    /// not [better given back](Self::is_better_given_back).
    pub async fn with_retries<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        step: impl Fn() -> F,
    ) -> Result<T, Failure> {
        let (began, mut first) = (Instant::now(), true);
        loop {
            match step().await {
                Err(Failure::Store(error))
                    if !error.is_permanent()
                        && !self.is_lost()
                        && !self.should_release(&error, began) =>
                {
                    if std::mem::take(&mut first) {
                        tracing::warn!(%error, "waiting for the store");
                    }
                    sleep(RETRY_AFTER).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Without the database nothing can be given back, and a full storage is full for all workers.
    /// But a job that is cancelled can end at its checkpoint, which needs no room.
    pub fn should_release(&self, error: &StoreError, failing_since: Instant) -> bool {
        match error.is_disk_full() {
            true => self.cancelled.is_cancelled(),
            false => {
                matches!(error, StoreError::Io(_)) && failing_since.elapsed() > STORAGE_PATIENCE
            }
        }
    }

    /// Stops the fit and queues the task again, which is no crash.
    pub async fn release(&self) -> Result<(), Failure> {
        self.monitor.abandon();
        self.with_retries(|| async { Ok(self.workers.store.release(&self.claim).await?) }).await
    }

    pub async fn stage(&self, factors: &[Arc<Labelled>; 2]) -> Result<[Staged; 2], Failure> {
        let [w, h] = factors.clone().map(|factor| self.workers.store.stage_factor(factor));
        Ok(tokio::try_join!(w, h)?.into())
    }
}
