//! What a job has stored: its factors, its trace and its survey.

use serde_json::json;

use crate::blocking::spawn_cancellable;
use crate::factorize::TracePoint;
use crate::formats::{Bundle, BundleFormat, Downloadable, OutputFormat};
use crate::jobs::answer::{Answer, BYTES_PER_JSON_BYTE};
use crate::jobs::error::{Code, Error};
use crate::jobs::service::{REPLICATES, Service};
use crate::matrix::layout::Footprint;
use crate::matrix::{Labelled, Matrix};
use crate::store::{MatrixInfo, Status, StoreError, free_bytes};
use crate::study::{Survey, quantile_of};

/// A factor of more bytes than this is sent straight from its file, without being loaded.
const MOST_LOADED: u64 = 2 << 20;

/// A job's W or H, before it is loaded.
pub(super) struct Factor {
    pub info: MatrixInfo,
    pub footprint: Footprint,
}

impl Factor {
    /// The bytes that its numbers take as `f64`.
    pub fn wide_bytes(&self) -> u64 {
        8 * (self.info.rows * self.info.cols) as u64
    }
}

impl Service {
    /// Passes on the result of reading one of the job's matrices. If the read failed because the
    /// job has just been deleted, the error becomes "no such job".
    pub(super) async fn unless_job_deleted<T>(
        &self,
        id: &str,
        read: Result<T, StoreError>,
    ) -> Result<T, Error> {
        match read {
            Err(error) => self.job(id).await.and(Err(error.into())),
            Ok(read) => Ok(read),
        }
    }

    /// `name` is `w` or `h`.
    async fn factor(&self, id: &str, name: &str) -> Result<Factor, Error> {
        let Some(info) = self.store.job_matrix(id, name).await? else {
            return Err(Code::NoFactors.because(match self.job(id).await?.status {
                Status::Failed => "the job failed and has no factors; its `error` says why",
                Status::Cancelled => "the job was cancelled before it had any factors",
                _ => "the job has no factors yet; wait for it with `Prefer: wait=60`",
            }));
        };
        Ok(Factor {
            footprint: self.unless_job_deleted(id, self.store.footprint(&info).await).await?,
            info,
        })
    }

    pub(super) async fn factors(&self, id: &str) -> Result<[Factor; 2], Error> {
        Ok([self.factor(id, "w").await?, self.factor(id, "h").await?])
    }

    /// Loads a factor. The caller must have reserved the memory for it.
    pub(super) async fn loaded(&self, id: &str, factor: &Factor) -> Result<Labelled, Error> {
        self.unless_job_deleted(id, self.store.load(&factor.info.id).await).await
    }

    pub async fn factor_file(
        &self,
        id: &str,
        name: &str,
        format: OutputFormat,
    ) -> Result<Answer<Downloadable>, Error> {
        let (factor, what) = (self.factor(id, name).await?, "sending the factor");
        let bytes = factor.footprint.whole();
        if bytes > MOST_LOADED
            && format != OutputFormat::Mtx
            && self.store.is_in_storage(&factor.info.id).await?
        {
            let memory = self.reserve_for_answer(0, what).await?;
            let file =
                self.unless_job_deleted(id, self.store.in_file(&factor.info.id).await).await?;
            return Ok(Answer { value: Downloadable::InFile(file), memory });
        }
        let memory = self.reserve_for_answer(bytes, what).await?;
        Ok(Answer { value: Downloadable::InMemory(self.loaded(id, &factor).await?), memory })
    }

    /// The quantile `share` of each entry of a factor, over the bootstrap fits.
    pub async fn factor_quantile(
        &self,
        id: &str,
        name: &str,
        share: f64,
    ) -> Result<Answer<Downloadable>, Error> {
        let (factor, role) = (self.factor(id, name).await?, REPLICATES[usize::from(name == "h")]);
        let Some(replicates) = self.store.job_matrix(id, role).await? else {
            return Err(Code::NoBootstrap.because(
                match self.job(id).await?.params.request().bootstrap {
                    0 => "the job has no quantiles; submit one with bootstrap=100",
                    _ => "the job ended before any of its bootstrap fits did, and has no quantiles",
                },
            ));
        };
        let (kept, shape) =
            (factor.wide_bytes() + factor.footprint.labels, (factor.info.rows, factor.info.cols));
        let memory =
            self.reserve_for_answer(kept + replicates.bytes, "loading the bootstrap fits").await?;
        let labels = self.loaded(id, &factor).await?.labels;
        let sorted =
            self.unless_job_deleted(id, self.store.load(&replicates.id).await).await?.matrix;
        let quantiles =
            spawn_cancellable(move || quantile_of(&sorted.into_dense(), share, shape)).await?;
        let value = Downloadable::InMemory(Labelled { matrix: Matrix::Dense(quantiles), labels });
        Ok(Answer::new(value, kept, memory))
    }

    pub async fn bundle(&self, id: &str, format: BundleFormat) -> Result<Answer<Bundle>, Error> {
        let ([w, h], job) = (self.factors(id).await?, self.job(id).await?);
        let bytes = w.footprint.whole()
            + h.footprint.whole()
            + BYTES_PER_JSON_BYTE * self.store.bytes_of_trace(id, None).await?;
        // Labels that go into an .npz as JSON take four bytes for each character while they are
        // written.
        let writing = Bundle::WRITING_BYTES + w.footprint.labels.max(h.footprint.labels);
        let memory = self.reserve_for_answer(bytes + writing, "the bundle").await?;
        let points = self.store.trace(id, None).await?;
        let bundle = Bundle {
            w: self.loaded(id, &w).await?,
            h: self.loaded(id, &h).await?,
            trace: points.iter().filter_map(|point| json!(point).as_object().cloned()).collect(),
            records: vec![("params", json!(job.params)), ("result", json!(job.result))],
        };
        if format == BundleFormat::Xlsx {
            if let Some(problem) = bundle.workbook_problem() {
                return Err(Code::NotAcceptable.because(format!("{problem}; use format=npz")));
            } else if free_bytes(self.store.scratch())
                .is_some_and(|free| free < bundle.workbook_scratch_bytes())
            {
                return Err(Code::StorageFull.because(
                    "the service's disk has no room to put this workbook together; use format=npz",
                ));
            }
        }
        Ok(Answer { value: bundle, memory })
    }

    pub async fn trace(
        &self,
        id: &str,
        after: Option<i64>,
    ) -> Result<Answer<Vec<TracePoint>>, Error> {
        self.job(id).await?;
        let text = self.store.bytes_of_trace(id, after).await?;
        let memory = self.reserve_for_answer(3 * text, "the trace").await?;
        Ok(Answer::new(self.store.trace(id, after).await?, text, memory))
    }

    pub async fn survey(&self, id: &str) -> Result<Answer<Survey>, Error> {
        let (job, text) = (self.job(id).await?, self.store.bytes_of_survey(id).await?);
        let memory = self.reserve_for_answer(BYTES_PER_JSON_BYTE * text, "the survey").await?;
        let survey = self.store.survey(id).await?.ok_or_else(|| {
            Code::NoSurvey.because(match job.status {
                _ if !job.params.request().is_restarted() => {
                    "the job has no survey; submit one with rank=auto, `ranks` or `restarts`"
                }
                Status::Queued | Status::Running => {
                    "the job has no survey yet; wait for it with `Prefer: wait=60`"
                }
                _ => "the job ended before any run did, or before they were compared, and has no survey",
            })
        })?;
        Ok(Answer { value: serde_json::from_str(&survey).map_err(StoreError::from)?, memory })
    }
}
