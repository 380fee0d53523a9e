//! What a process does from time to time, beside its tasks.

use std::time::{Duration, Instant};

use super::stopping::end_stopping_jobs;
use crate::store::Store;

const SWEEP_EVERY: Duration = Duration::from_secs(3600);
const EXAMINE_EVERY: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Runs the periodic chores for ever. Any number of processes may do this at once.
pub async fn run_housekeeping(store: Store, retention: Option<Duration>) {
    tokio::join!(sweep(&store, retention), examine_storage(&store), end_stopping_jobs(&store));
}

/// Tests the object storage again and again after it has failed. Until it passes, this process
/// claims no task that needs it.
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

/// Deletes orphaned objects, and the jobs and matrices that are older than the `retention`.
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
