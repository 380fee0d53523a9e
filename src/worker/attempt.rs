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
use crate::store::{Claim, LeaseStatus, Staged};

/// How often progress is recorded, and a cancel looked for.
pub const TICK: Duration = Duration::from_millis(100);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// A task that runs this long was not what brought down its earlier processes.
const PROVEN_AFTER: Duration = Duration::from_secs(600);

pub struct Attempt {
    pub workers: Workers,
    pub claim: Claim,
    pub monitor: Arc<Monitor>,
    /// The task is no longer this attempt's.
    lost: CancellationToken,
}

impl Attempt {
    pub fn new(workers: Workers, claim: Claim, monitor: Arc<Monitor>) -> Self {
        Self { workers, claim, monitor, lost: CancellationToken::new() }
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
                Ok(LeaseStatus::Cancelled) => self.monitor.stop(),
                Ok(LeaseStatus::Lost) => {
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
