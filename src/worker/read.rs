//! The first task of a job with a `source`, which reads the matrix and queues the job's runs.

use std::io;
use std::pin::pin;
use std::sync::Arc;

use serde_json::json;
use tokio::time::timeout;

use super::attempt::{Attempt, TICK};
use super::failure::Failure;
use crate::formats::ReadProgress;
use crate::jobs::{Code, PendingSource, Progress};
use crate::store::StoreError;

/// Ends the reading if its task is dropped, as in a shutdown.
struct CancelOnDrop(Arc<ReadProgress>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

pub async fn read(attempt: &Attempt, pending: PendingSource) -> Result<(), Failure> {
    let (Attempt { workers, claim, .. }, guard) = (attempt, CancelOnDrop(Arc::default()));
    let mut reading =
        pin!(workers.service.read_source(&claim.job.id, pending, Arc::clone(&guard.0)));
    let read = loop {
        if let Ok(read) = timeout(TICK, &mut reading).await {
            break read;
        } else if attempt.cancelled.is_cancelled()
            || attempt.is_lost()
            || workers.shutdown.is_cancelled()
        {
            return attempt.release().await;
        }
        let progress = json!(Progress::of_reading(guard.0.share())).to_string();
        // The next report makes up for one that fails.
        let _ = workers.store.report_reading(claim, progress).await;
    };
    let work = read.map_err(|error| match error.code {
        // The memory or the storage may be available later, or to another worker. As a storage
        // error, this releases the task instead of failing the job.
        Code::Unavailable => StoreError::Io(io::Error::other(error.detail)).into(),
        _ => Failure::Refused(error),
    })?;
    attempt.with_retries(|| async { Ok(workers.store.begin_work(claim, &work).await?) }).await
}
