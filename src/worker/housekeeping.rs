//! What a process does from time to time, beside its tasks.

use std::time::{Duration, Instant};

use super::stopping::end_stopping_jobs;
use crate::store::Store;

const SWEEP_EVERY: Duration = Duration::from_secs(3600);
const EXAMINE_EVERY: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Never returns. Any number of processes may do this at once.
pub async fn run_housekeeping(store: Store, retention: Option<Duration>) {
    tokio::join!(sweep(&store, retention), examine_storage(&store), end_stopping_jobs(&store));
}

/// Until a storage that has failed passes, no task that needs it is claimed.
async fn examine_storage(store: &Store) {
    let mut is_sound = true;
    loop {
        tokio::time::sleep(EXAMINE_EVERY).await;
        if store.is_storage_failing() {
            let examined = store.examine_storage().await;
            match (std::mem::replace(&mut is_sound, examined.is_ok()), examined) {
                (true, Err(error)) => {
                    tracing::error!(%error, "taking no task that needs the storage")
                }
                (false, Ok(())) => tracing::info!("the storage is back"),
                _ => {}
            }
        }
    }
}

async fn sweep(store: &Store, retention: Option<Duration>) {
    let pause = retention
        .map_or(LONGEST_PAUSE, |age| (age / 2).clamp(Duration::from_millis(100), LONGEST_PAUSE));
    let mut sweep_at = Instant::now();
    loop {
        if Instant::now() >= sweep_at {
            match store.sweep_orphans().await {
                Ok(()) => sweep_at = Instant::now() + SWEEP_EVERY,
                Err(error) => tracing::warn!(%error, "the storage could not be swept"),
            }
        }
        if let Some(age) = retention
            && let Err(error) = store.delete_older_than(age).await
        {
            tracing::warn!(%error, "old jobs could not be deleted");
        }
        store.finish_erasing().await;
        tokio::time::sleep(pause).await;
    }
}
