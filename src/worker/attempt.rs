//! One attempt at a claimed task. It keeps the lease alive, and retries while the store is
//! unavailable.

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
/// How long a task retries a failing object storage before it is released. Another worker may still
/// be able to reach the storage.
const STORAGE_PATIENCE: Duration = Duration::from_secs(4);
/// Once a task has run this long, it is no longer blamed for the crashes of its earlier workers.
const PROVEN_AFTER: Duration = Duration::from_secs(600);

pub struct Attempt {
    pub workers: Workers,
    pub claim: Claim,
    pub monitor: Arc<Monitor>,
    /// Fires when the lease has been lost, so that the task no longer belongs to this attempt.
    lost: CancellationToken,
    /// Fires when the job is cancelled, and also when the lease is lost.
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

    /// Renews the lease for ever. It also stops the fit when the job is cancelled or the lease is
    /// lost.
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

    /// Repeats `step` while the store is unavailable or full. It gives up if the error is
    /// permanent, if the lease is lost, or if the task [should be released](Self::should_release).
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

    /// Whether to put the task back in the queue after this `error`, instead of retrying.
    ///
    /// That helps if the object storage keeps failing. It is impossible without the database, and
    /// useless when the disk is full, since that holds for all workers. But a cancelled job is
    /// released even then, because it can end at its checkpoint, which needs no further space.
    pub fn should_release(&self, error: &StoreError, failing_since: Instant) -> bool {
        match error.is_disk_full() {
            true => self.cancelled.is_cancelled(),
            false => {
                matches!(error, StoreError::Io(_)) && failing_since.elapsed() > STORAGE_PATIENCE
            }
        }
    }

    /// Stops the fit and puts the task back in the queue. This does not count as a crash.
    pub async fn release(&self) -> Result<(), Failure> {
        self.monitor.abandon();
        self.with_retries(|| async { Ok(self.workers.store.release(&self.claim).await?) }).await
    }

    pub async fn stage(&self, factors: &[Arc<Labelled>; 2]) -> Result<[Staged; 2], Failure> {
        let [w, h] = factors.clone().map(|factor| self.workers.store.stage_factor(factor));
        Ok(tokio::try_join!(w, h)?.into())
    }
}
