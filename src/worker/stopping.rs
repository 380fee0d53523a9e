//! Ends the cancelled jobs that no worker concludes. It uses only their database rows, and so needs
//! neither memory nor the object storage.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::conclude::{ending_of, parse_outcomes};
use super::inputs::stored_plan;
use crate::store::{Ending, JobRecord, Status, Store};
use crate::study::{Answer, Round};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// A cancelled job is ended once no worker has held a task of it for this long. Any worker that
/// could conclude it would have claimed it by then, however busy.
const UNCLAIMED: Duration = Duration::from_secs(2);
/// A cancelled job is ended after this long even if a worker holds it. That is enough time to
/// measure and store large factors, or to compare thousands of runs.
const HELD: Duration = Duration::from_secs(120);

/// When this process first saw that a job was cancelled, and since when it has seen no worker on
/// it.
#[derive(Clone, Copy)]
struct Seen {
    cancelled: Instant,
    unclaimed: Instant,
}

/// Never returns.
pub async fn end_stopping_jobs(store: &Store) {
    let mut seen = HashMap::<String, Seen>::new();
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let earlier = std::mem::take(&mut seen);
        for (id, held_tasks) in store.stopping_jobs().await.unwrap_or_default() {
            let now = Instant::now();
            let mut since = *earlier.get(&id).unwrap_or(&Seen { cancelled: now, unclaimed: now });
            if held_tasks > 0 {
                since.unclaimed = now;
            }
            if now - since.unclaimed >= UNCLAIMED || now - since.cancelled >= HELD {
                let ending = |job: &JobRecord, outcomes| {
                    with_factors(job, outcomes).unwrap_or(Ending::with_status(Status::Cancelled))
                };
                match store.end_stopping_job(&id, ending).await {
                    Ok(()) => tracing::warn!(id, "a cancelled job was ended without a worker"),
                    Err(error) => tracing::warn!(id, %error, "a cancelled job could not be ended"),
                }
            }
            seen.insert(id, since);
        }
    }
}

/// An ending that serves the job's best stored run, if it has any.
fn with_factors(job: &JobRecord, outcomes: Vec<(i64, String)>) -> Option<Ending> {
    let plan = stored_plan(job).ok()?;
    let rounds: Vec<Round> = serde_json::from_str(&job.rounds).ok()?;
    let answer =
        Answer::by_outcomes(&plan.study, &plan.fit, &rounds, parse_outcomes(outcomes).ok()?)?;
    Some(ending_of(&answer, Status::Cancelled))
}
