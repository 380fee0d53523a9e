//! Sweeps the store from time to time.

use std::time::{Duration, Instant};

use crate::store::Store;

const SWEEP_EVERY: Duration = Duration::from_secs(3600);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Never returns. Any number of processes may do this at once.
pub async fn keep_house(store: Store, retention: Option<Duration>) {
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
        tokio::time::sleep(pause).await;
    }
}
