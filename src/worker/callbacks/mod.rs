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

/// To one origin, so that a receiver which is silent holds up no other.
const AT_ONCE: usize = 16;
/// A try whose process has died is made again after this.
const LEASE: Duration = sender::TIMEOUT.saturating_add(Duration::from_secs(2));
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
/// Counted from the job's end, so that no number of crashes uses up the tries.
const GIVE_UP_AFTER: Duration = Duration::from_secs(3 * 24 * 3600);

/// After `shutdown`, returns once the tries that are under way have ended.
pub async fn send_callbacks(store: Store, sender: Sender, shutdown: CancellationToken) {
    let (sender, mut tries, mut origins) = (Arc::new(sender), JoinSet::new(), HashMap::new());
    while !shutdown.is_cancelled() {
        while let Some(ended) = tries.try_join_next_with_id() {
            origins.remove(&id_of(ended));
        }
        if let Ok(Some(due)) = store.claim_callback(LEASE, &busy(origins.values())).await {
            let (store, sender, origin) = (store.clone(), Arc::clone(&sender), due.origin.clone());
            let task = tries.spawn(async move {
                if let Err(error) = try_once(&store, &sender, &due).await {
                    tracing::warn!(id = due.job.id, %error, "a callback's try could not be recorded");
                }
            });
            origins.insert(task.id(), origin);
            continue;
        }
        tokio::select! {
            Some(ended) = tries.join_next_with_id() => drop(origins.remove(&id_of(ended))),
            () = store.callback_arrived() => {}
            () = shutdown.cancelled() => {}
        }
    }
    while tries.join_next().await.is_some() {}
}

/// Of the origins of the tries that are under way, those that get no further one.
fn busy<'a>(origins: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut origins = Vec::from_iter(origins);
    origins.sort();
    let runs = origins.chunk_by(|a, b| a == b);
    runs.filter(|tries| tries.len() >= AT_ONCE).map(|tries| tries[0].clone()).collect()
}

async fn try_once(
    store: &Store,
    sender: &Sender,
    DueCallback { job, age, .. }: &DueCallback,
) -> Result<(), StoreError> {
    let mut stored: StoredCallback = serde_json::from_str(job.callback.as_deref().unwrap_or(""))?;
    // So that every try has the same body.
    let shown = Job { callback: None, ..Job::new(job.clone(), &stored.prefix)? };
    let (callback, now) = (&mut stored.callback, jiff::Timestamp::now());
    let sent = sender.send(&callback.url, &job.id, serde_json::to_string(&shown)?).await;
    callback.attempts += 1;
    callback.last_attempt_at = Some(timestamp(now.as_millisecond()));
    let again_in =
        sent.as_ref().err().filter(|miss| !miss.is_final && *age < GIVE_UP_AFTER).map(|miss| {
            let seed = now.as_nanosecond() as u64;
            pause_after(callback.attempts, seed).max(miss.least_pause.min(LONGEST_PAUSE))
        });
    callback.status = match (&sent, again_in) {
        (Ok(()), _) => CallbackStatus::Delivered,
        (_, Some(_)) => CallbackStatus::Pending,
        (_, None) => CallbackStatus::Failed,
    };
    callback.last_error = sent.err().map(|miss| miss.reason);
    tracing::info!(id = job.id, status = %callback.status, error = callback.last_error, "callback tried");
    store.record_callback(job, stored.to_json(), again_in).await
}

/// It doubles, and varies so that tries which failed together do not return together.
fn pause_after(attempts: u32, seed: u64) -> Duration {
    let pause = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(attempts - 1)).min(LONGEST_PAUSE);
    pause.mul_f64(Pcg64Mcg::seed_from_u64(seed).random_range(0.8..1.0))
}
