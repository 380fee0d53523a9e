//! What clients can do with jobs and matrices.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::allowed_urls::AllowedUrls;
use super::error::{Code, Error};
use super::job::Job;
use super::limits::Limits;
use super::params::Params;
use super::prefix::Prefix;
use super::reader::Reader;
use super::source_urls::SourceUrls;
use crate::devices::Devices;
use crate::factorize::TracePoint;
use crate::formats::Bundle;
use crate::matrix::{Labelled, Matrix};
use crate::memory::Reservation;
use crate::store::{JobFilter, JobRecord, MatrixInfo, Page, Status, Store, StoreError};
use crate::study::{Survey, quantile_of};

/// The roles of the matrices that hold the bootstrap fits of W and of H.
pub const REPLICATES: [&str; 2] = ["w_replicates", "h_replicates"];

/// The most that the zeros of a sparse matrix may take in a download.
const MOST_FILLED_BYTES: u64 = 1 << 30;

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
        self.shown(self.record(id).await?)
    }

    pub(super) fn shown(&self, job: JobRecord) -> Result<Job, Error> {
        Ok(Job::new(job, &self.prefix)?)
    }

    async fn record(&self, id: &str) -> Result<JobRecord, Error> {
        self.store.job(id).await?.ok_or_else(|| no_such("job", id))
    }

    /// Refuses unless this process, or a worker elsewhere, has a GPU with so many bytes.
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

    /// The job once it has ended, or as it is when `patience` runs out.
    pub async fn wait(&self, id: &str, patience: Duration) -> Result<Job, Error> {
        let mut changes = self.store.changes(id);
        let deadline = tokio::time::Instant::now() + patience;
        loop {
            let job = self.record(id).await?;
            if job.status.is_final() || patience.is_zero() {
                return self.shown(job);
            }
            tokio::select! {
                () = changes.next() => {}
                () = tokio::time::sleep_until(deadline) => return self.shown(job),
                () = self.shutdown.cancelled() => return self.shown(job),
            }
        }
    }

    pub async fn jobs(
        &self,
        filter: JobFilter,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Page<Job>, Error> {
        let Page { items, next } = self.store.jobs(filter, before, limit).await?;
        Ok(Page {
            items: items.into_iter().map(|job| self.shown(job)).collect::<Result<_, _>>()?,
            next,
        })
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

    /// `factor` is `w` or `h`.
    pub async fn factor(&self, id: &str, factor: &str) -> Result<Labelled, Error> {
        let Some(matrix_id) = self.store.job_matrix(id, factor).await? else {
            let status = self.job(id).await?.status;
            return Err(Code::NoFactors.because(match status {
                Status::Failed => "the job failed and has no factors; its `error` says why",
                Status::Cancelled => "the job was cancelled before it had any factors",
                _ => "the job has no factors yet; wait for it with `Prefer: wait=60`",
            }));
        };
        match self.store.load(&matrix_id).await {
            // Deleting the job takes its factors from under a download.
            Err(error) => self.job(id).await.and(Err(error.into())),
            Ok(factor) => Ok(factor),
        }
    }

    /// That quantile of each entry of a factor, over the bootstrap fits.
    pub async fn factor_quantile(
        &self,
        id: &str,
        factor: &str,
        share: f64,
    ) -> Result<Labelled, Error> {
        let (Labelled { matrix, labels }, job) =
            (self.factor(id, factor).await?, self.job(id).await?);
        let role = REPLICATES[usize::from(factor == "h")];
        let Some(matrix_id) = self.store.job_matrix(id, role).await? else {
            return Err(Code::NoBootstrap.because(match job.params.plan.bootstrap {
                0 => "the job has no quantiles; submit one with bootstrap=100",
                _ => "the job ended before any of its bootstrap fits did, and has no quantiles",
            }));
        };
        let bytes = 8 * (matrix.values().len() * job.params.plan.bootstrap) as u64;
        let _reservation = self.reader.set_aside(bytes, "loading the bootstrap fits")?;
        let sorted = self.store.load(&matrix_id).await?.matrix.into_dense();
        Ok(Labelled { matrix: Matrix::Dense(quantile_of(&sorted, share, matrix.shape())), labels })
    }

    pub async fn bundle(&self, id: &str) -> Result<Bundle, Error> {
        let (w, h) = (self.factor(id, "w").await?, self.factor(id, "h").await?);
        let (job, points) = (self.job(id).await?, self.store.trace(id, None).await?);
        let trace = points.iter().filter_map(|point| json!(point).as_object().cloned()).collect();
        Ok(Bundle {
            w,
            h,
            trace,
            records: vec![("params", json!(job.params)), ("result", json!(job.result))],
        })
    }

    pub async fn trace(&self, id: &str, after: Option<i64>) -> Result<Vec<TracePoint>, Error> {
        self.job(id).await?;
        Ok(self.store.trace(id, after).await?)
    }

    pub async fn survey(&self, id: &str) -> Result<Survey, Error> {
        let job = self.job(id).await?;
        let survey = self.store.survey(id).await?.ok_or_else(|| {
            Code::NoSurvey.because(match job.status {
                _ if !job.params.plan.is_restarted() => {
                    "the job has no survey; submit one with rank=auto, `ranks` or `restarts`"
                }
                Status::Queued | Status::Running => {
                    "the job has no survey yet; wait for it with `Prefer: wait=60`"
                }
                _ => "the job ended before any run did, or before they were compared, and has no survey",
            })
        })?;
        Ok(serde_json::from_str(&survey).map_err(StoreError::from)?)
    }

    pub async fn matrix(&self, id: &str) -> Result<MatrixInfo, Error> {
        self.store.matrix(id).await?.ok_or_else(|| no_such("matrix", id))
    }

    /// A stored matrix to go through: in memory if there is room.
    pub(super) async fn held_or_streamed(
        &self,
        info: &MatrixInfo,
    ) -> Result<(Labelled, Reservation), Error> {
        let (what, to_stream) = ("loading the matrix", Params::bytes_to_stream(info));
        match self.reader.set_aside(info.bytes + 100 * (info.rows + info.cols) as u64, what) {
            Err(_) if to_stream < info.bytes => {
                let reservation = self.reader.set_aside(to_stream, what)?;
                Ok((self.store.stream(&info.id).await?, reservation))
            }
            reservation => {
                let reservation = reservation?;
                Ok((self.store.load(&info.id).await?, reservation))
            }
        }
    }

    /// With the memory to write it out, `in_full` or by its entries.
    pub async fn matrix_data(
        &self,
        id: &str,
        in_full: bool,
    ) -> Result<(Labelled, Reservation), Error> {
        let MatrixInfo { rows, cols, bytes, sparse, .. } = self.matrix(id).await?;
        let reservation = self.room_to_write((rows, cols), bytes, sparse && in_full)?;
        Ok((self.store.load(id).await?, reservation))
    }

    /// For a matrix that takes so many `bytes`, and is sparse and to be `filled` with its zeros or not.
    pub(super) fn room_to_write(
        &self,
        (rows, cols): (usize, usize),
        bytes: u64,
        filled: bool,
    ) -> Result<Reservation, Error> {
        let cells = if filled { 8 * rows as u64 * cols as u64 } else { 0 };
        if cells > MOST_FILLED_BYTES {
            return Err(Code::InvalidParameter.because(format!(
                "this sparse matrix has {rows}×{cols} cells, too many to write out; use format=mtx"
            )));
        }
        self.reader.set_aside(bytes + cells, "loading the matrix")
    }

    pub async fn delete_matrix(&self, id: &str) -> Result<(), Error> {
        let owned = id.to_owned();
        let found = self.uninterrupted(|store| async move { store.delete_matrix(&owned).await });
        found.await?.then_some(()).ok_or_else(|| no_such("matrix", id))
    }

    /// Runs a write to its end, signals included, even if the client hangs up meanwhile.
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
