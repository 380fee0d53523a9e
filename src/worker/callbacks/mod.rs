//! Posts each job that has ended to its `callback_url`, at least once.

mod sender;
mod signing;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::ended::id_of;
use crate::jobs::{CallbackStatus, Job, StoredCallback};
use crate::store::{DueCallback, Store, StoreError, timestamp};

pub use sender::Sender;

/// The most requests that may be open to one origin. The limit is for each origin, so that a
/// receiver which does not answer cannot hold up the others.
const MAX_OPEN_PER_ORIGIN: usize = 16;
/// If a process dies during an attempt, the callback is due again after this time.
const LEASE: Duration = sender::TIMEOUT.saturating_add(Duration::from_secs(2));
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
/// Retries are limited by the time since the job's end and not by their number, so that crashes
/// cannot use them up.
const GIVE_UP_AFTER: Duration = Duration::from_secs(3 * 24 * 3600);

/// Runs until `shutdown`, and then waits for the attempts that are under way.
pub async fn send_callbacks(store: Store, sender: Sender, shutdown: CancellationToken) {
    let (sender, mut attempts, mut origins) = (Arc::new(sender), JoinSet::new(), HashMap::new());
    while !shutdown.is_cancelled() {
        while let Some(ended) = attempts.try_join_next_with_id() {
            origins.remove(&id_of(ended));
        }
        if let Ok(Some(due)) = store.claim_callback(LEASE, &busy_origins(origins.values())).await {
            let (store, sender, origin) = (store.clone(), Arc::clone(&sender), due.origin.clone());
            let task = attempts.spawn(async move {
                if let Err(error) = attempt(&store, &sender, &due).await {
                    tracing::warn!(id = due.job.id, %error, "a callback's try could not be recorded");
                }
            });
            origins.insert(task.id(), origin);
            continue;
        }
        tokio::select! {
            Some(ended) = attempts.join_next_with_id() => drop(origins.remove(&id_of(ended))),
            () = store.callback_arrived() => {}
            () = shutdown.cancelled() => {}
        }
    }
    while attempts.join_next().await.is_some() {}
}

/// Given the origin of each open request, returns the origins that are at their limit.
fn busy_origins<'a>(origins: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut origins = Vec::from_iter(origins);
    origins.sort();
    let groups = origins.chunk_by(|a, b| a == b);
    groups
        .filter(|attempts| attempts.len() >= MAX_OPEN_PER_ORIGIN)
        .map(|attempts| attempts[0].clone())
        .collect()
}

async fn attempt(
    store: &Store,
    sender: &Sender,
    DueCallback { job, age, .. }: &DueCallback,
) -> Result<(), StoreError> {
    let mut stored: StoredCallback = serde_json::from_str(job.callback.as_deref().unwrap_or(""))?;
    // The callback's own state is left out of the job, so that every attempt sends the same body.
    let shown = Job { callback: None, ..Job::new(job.clone(), &stored.prefix)? };
    let (callback, now) = (&mut stored.callback, jiff::Timestamp::now());
    let sent = sender.send(&callback.url, &job.id, serde_json::to_string(&shown)?).await;
    callback.attempts += 1;
    callback.last_attempt_at = Some(timestamp(now.as_millisecond()));
    let again_in =
        sent.as_ref().err().filter(|error| !error.is_final && *age < GIVE_UP_AFTER).map(|error| {
            let seed = now.as_nanosecond() as u64;
            pause_after(callback.attempts, seed).max(error.retry_after.min(LONGEST_PAUSE))
        });
    callback.status = match (&sent, again_in) {
        (Ok(()), _) => CallbackStatus::Delivered,
        (_, Some(_)) => CallbackStatus::Pending,
        (_, None) => CallbackStatus::Failed,
    };
    callback.last_error = sent.err().map(|error| error.reason);
    tracing::info!(id = job.id, status = %callback.status, error = callback.last_error, "callback tried");
    store.record_callback(job, stored.to_json(), again_in).await
}

/// Exponential backoff, with jitter so that attempts which failed together are not repeated
/// together.
fn pause_after(attempts: u32, seed: u64) -> Duration {
    let pause = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(attempts - 1)).min(LONGEST_PAUSE);
    pause.mul_f64(Pcg64Mcg::seed_from_u64(seed).random_range(0.8..1.0))
}
