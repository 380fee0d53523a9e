//! Posts each job that has ended to its `callback_url`, at least once.

mod sender;
mod signing;

use std::time::Duration;

use futures_util::StreamExt;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tokio_util::sync::CancellationToken;

use crate::jobs::{CallbackStatus, Job, StoredCallback};
use crate::store::{JobRecord, Store, StoreError, timestamp};

pub use sender::Sender;

const AT_ONCE: usize = 64;
/// A try whose process has died is made again after this.
const LEASE: Duration = sender::TIMEOUT.saturating_add(Duration::from_secs(2));
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
/// Counted from the job's end, so that no number of crashes uses up the tries.
const GIVE_UP_AFTER: Duration = Duration::from_secs(3 * 24 * 3600);

/// After `shutdown`, returns once the tries that are under way have ended.
pub async fn send_callbacks(store: Store, sender: Sender, shutdown: CancellationToken) {
    let due = futures_util::stream::unfold((), |()| async {
        while !shutdown.is_cancelled() {
            match store.claim_callback(LEASE).await {
                Ok(Some(claimed)) => return Some((claimed, ())),
                _ => shutdown.run_until_cancelled(store.callback_arrived()).await,
            };
        }
        None
    });
    due.for_each_concurrent(AT_ONCE, |(job, age)| {
        let (store, sender) = (&store, &sender);
        async move {
            if let Err(error) = try_once(store, sender, &job, age).await {
                tracing::warn!(id = job.id, %error, "a callback's try could not be recorded");
            }
        }
    })
    .await;
}

async fn try_once(
    store: &Store,
    sender: &Sender,
    job: &JobRecord,
    age: Duration,
) -> Result<(), StoreError> {
    let mut stored: StoredCallback = serde_json::from_str(job.callback.as_deref().unwrap_or(""))?;
    // So that every try has the same body.
    let shown = Job { callback: None, ..Job::new(job.clone(), &stored.prefix)? };
    let (callback, now) = (&mut stored.callback, jiff::Timestamp::now());
    let sent = sender.send(&callback.url, &job.id, serde_json::to_string(&shown)?).await;
    callback.attempts += 1;
    callback.last_attempt_at = Some(timestamp(now.as_millisecond()));
    let again_in =
        sent.as_ref().err().filter(|miss| !miss.is_final && age < GIVE_UP_AFTER).map(|miss| {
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
