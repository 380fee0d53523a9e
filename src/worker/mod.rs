//! Claims queued jobs and runs each on a blocking thread.

mod attempt;
mod fit;

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::kernels::Cores;
use crate::store::Store;

/// Submissions wake the workers. Polling only makes up for a failed claim.
const POLL: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Workers {
    pub store: Store,
    pub cores: Arc<Cores>,
    pub shutdown: CancellationToken,
}

impl Workers {
    /// Runs up to `count` jobs at a time, until shutdown has stopped them all.
    pub async fn run(self, count: usize) {
        let mut running = JoinSet::new();
        while !self.shutdown.is_cancelled() {
            if running.len() < count {
                match self.store.claim().await {
                    Ok(Some(claim)) => {
                        let span = tracing::info_span!("job", id = claim.job.id);
                        running.spawn(attempt::run(self.clone(), claim).instrument(span));
                        continue;
                    }
                    Ok(None) => {}
                    Err(error) => tracing::error!(%error, "no job could be claimed"),
                }
            }
            tokio::select! {
                Some(_) = running.join_next() => {}
                () = self.store.work_arrived() => {}
                () = tokio::time::sleep(POLL) => {}
                () = self.shutdown.cancelled() => {}
            }
        }
        while running.join_next().await.is_some() {}
    }
}
