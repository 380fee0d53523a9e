//! What clients can do with jobs and matrices.

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::allowed_urls::AllowedUrls;
use super::answer::{Answer, BUFFER_BYTES, BYTES_PER_JSON_BYTE};
use super::error::{Code, Error};
use super::job::Job;
use super::limits::Limits;
use super::plan::Plan;
use super::prefix::Prefix;
use super::reader::Reader;
use super::source_urls::SourceUrls;
use crate::devices::Devices;
use crate::matrix::Labelled;
use crate::memory::Reservation;
use crate::store::{JobFilter, JobRecord, MatrixInfo, Page, Store, StoreError};

/// The roles of the matrices that hold the bootstrap fits of W and of H.
pub const REPLICATES: [&str; 2] = ["w_replicates", "h_replicates"];

/// How long a cancel waits for the worker to store the factors so far.
const CANCEL_WAIT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Service {
    pub store: Store,
    pub reader: Reader,
    pub limits: Limits,
    pub devices: Devices,
    pub prefix: Prefix,
    pub callback_urls: Arc<AllowedUrls>,
    pub source_urls: Arc<SourceUrls>,
    /// Ends every wait when the process is stopping.
    pub shutdown: CancellationToken,
}

impl Service {
    pub async fn job(&self, id: &str) -> Result<Job, Error> {
        self.to_job(self.record(id).await?)
    }

    pub(super) fn to_job(&self, job: JobRecord) -> Result<Job, Error> {
        Ok(Job::new(job, &self.prefix)?)
    }

    async fn record(&self, id: &str) -> Result<JobRecord, Error> {
        self.store.job(id).await?.ok_or_else(|| no_such("job", id))
    }

    /// Fails unless this process, or a worker elsewhere, has a GPU with at least `bytes` of memory.
    pub(super) async fn check_gpu(&self, bytes: u64) -> Result<(), Error> {
        let elsewhere = self.store.largest_gpu().await?;
        if elsewhere.is_some_and(|memory| memory >= bytes) {
            return Ok(());
        }
        self.devices.find().await;
        match self.devices.largest().max(elsewhere) {
            Some(memory) if memory >= bytes => Ok(()),
            Some(memory) => Err(Code::TooLargeForMemory.because(format!(
                "the job needs about {} MB on a GPU, and the largest has {} MB; lower the rank or `max_rank`, or set device=auto",
                bytes >> 20,
                memory >> 20
            ))),
            None => Err(self.no_gpu()),
        }
    }

    pub fn no_gpu(&self) -> Error {
        Code::NoGpu.because(format!(
            "device=gpu needs a worker with a GPU, and there is none ({}); set device=auto",
            self.devices.why_none()
        ))
    }

    /// Waits until the job has ended, or for at most `patience`, and returns it as it then is.
    pub async fn wait(&self, id: &str, patience: Duration) -> Result<Job, Error> {
        let mut changes = self.store.changes(id);
        let deadline = tokio::time::Instant::now() + patience;
        loop {
            let job = self.record(id).await?;
            if job.status.is_final() || patience.is_zero() {
                return self.to_job(job);
            }
            tokio::select! {
                () = changes.next() => {}
                () = tokio::time::sleep_until(deadline) => return self.to_job(job),
                () = self.shutdown.cancelled() => return self.to_job(job),
            }
        }
    }

    pub async fn jobs(
        &self,
        filter: JobFilter,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Answer<Page<Job>>, Error> {
        let text = self.store.bytes_of_jobs(&filter, before, limit).await?;
        let memory = self.reserve_for_answer(BYTES_PER_JSON_BYTE * text, "this page").await?;
        let Page { items, next } = self.store.jobs(filter, before, limit).await?;
        let items = items.into_iter().map(|job| self.to_job(job)).collect::<Result<_, _>>()?;
        Ok(Answer { value: Page { items, next }, memory })
    }

    /// Cancelling a job that has ended changes nothing.
    pub async fn cancel(&self, id: &str) -> Result<Job, Error> {
        let owned = id.to_owned();
        self.uninterrupted(|store| async move { store.cancel_job(&owned).await }).await?;
        self.wait(id, CANCEL_WAIT).await
    }

    pub async fn delete(&self, id: &str) -> Result<(), Error> {
        let owned = id.to_owned();
        let found =
            self.uninterrupted(|store| async move { store.delete_job(&owned).await }).await?;
        found.then_some(()).ok_or_else(|| no_such("job", id))
    }

    pub async fn matrix(&self, id: &str) -> Result<MatrixInfo, Error> {
        self.store.matrix(id).await?.ok_or_else(|| no_such("matrix", id))
    }

    pub async fn matrices(
        &self,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Answer<Page<MatrixInfo>>, Error> {
        let text = self.store.bytes_of_matrices(before, limit).await?;
        let memory = self.reserve_for_answer(BYTES_PER_JSON_BYTE * text, "this page").await?;
        Ok(Answer { value: self.store.matrices(before, limit).await?, memory })
    }

    /// Reserves `bytes` for computing a response, plus the buffers for sending it. `what` names the
    /// response in the error.
    pub(super) async fn reserve_for_answer(
        &self,
        bytes: u64,
        what: &str,
    ) -> Result<Reservation, Error> {
        self.reader.reserve(bytes + BUFFER_BYTES, what).await
    }

    /// Opens a stored matrix for a pass over its values. It is loaded if there is memory for that,
    /// and streamed from the disk otherwise.
    pub(super) async fn load_or_stream(
        &self,
        info: &MatrixInfo,
    ) -> Result<(Labelled, Reservation), Error> {
        let (footprint, what) = (self.store.footprint(info).await?, "loading the matrix");
        let held = footprint.whole() + 100 * (info.rows + info.cols) as u64;
        let streamed = footprint.labels + Plan::bytes_to_stream(info);
        if held > self.reader.memory.free_with_spare() && streamed < held {
            let reservation = self.reader.reserve(streamed, what).await?;
            return Ok((self.store.stream(&info.id).await?, reservation));
        }
        let reservation = self.reader.reserve(held, what).await?;
        Ok((self.store.load(&info.id).await?, reservation))
    }

    pub async fn delete_matrix(&self, id: &str) -> Result<(), Error> {
        let owned = id.to_owned();
        let found = self.uninterrupted(|store| async move { store.delete_matrix(&owned).await });
        found.await?.then_some(()).ok_or_else(|| no_such("matrix", id))
    }

    /// Runs a write in a task of its own, so that it is completed and its notifications are sent
    /// even if the client hangs up meanwhile.
    pub(super) async fn uninterrupted<T: Send + 'static, F>(
        &self,
        write: impl FnOnce(Store) -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<T, StoreError>> + Send + 'static,
    {
        Ok(tokio::spawn(write(self.store.clone())).await??)
    }
}

fn no_such(what: &str, id: &str) -> Error {
    let id: String = id.chars().take(60).collect();
    Code::NotFound.because(format!("there is no {what} {id:?}; it may have been deleted"))
}
