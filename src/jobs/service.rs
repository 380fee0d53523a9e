//! What clients can do with jobs and matrices.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::components::{Component, components};
use super::inputs::resolve;
use super::params::Requested;
use super::validate::{check_labels, no_matrix, validate};
use super::{Code, Error, Job, Role, Submission};
use crate::factorize::TracePoint;
use crate::formats::{Bundle, Room};
use crate::matrix::Labelled;
use crate::store::{MatrixInfo, NewJob, Page, Status, Store, StoreError};

/// How long a cancel waits for the worker to store the factors so far.
const CANCEL_WAIT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Service {
    pub store: Store,
    pub room: Room,
    /// Ends every wait when the process is stopping.
    pub shutdown: CancellationToken,
}

impl Service {
    pub async fn submit(&self, mut request: Submission) -> Result<Job, Error> {
        let requested = Requested::take(&mut request.fields)?;
        let name = request.fields.text("name")?;
        let references = request.references()?;
        let options = request.read_options()?;
        request.fields.finish()?;

        let mut inputs = BTreeMap::new();
        for (role, reference) in references {
            inputs.insert(role, resolve(&self.store, role, &reference).await?);
        }
        let mut contents = Vec::new();
        for (role, upload) in request.uploads {
            let (info, content) =
                upload.read(role, &options, &mut request.names, self.room.clone()).await?;
            inputs.insert(role, info.clone());
            contents.push((info, content));
        }
        let params = validate(requested, &inputs)?;
        let labels = async |role: Role| match contents
            .iter()
            .find(|(info, _)| info.id == inputs[&role].id)
        {
            Some((_, content)) => Ok(content.labels.clone()),
            None => self.store.labels(&inputs[&role].id).await,
        };
        for &role in inputs.keys().filter(|role| role.side().is_some()) {
            check_labels(role, &labels(Role::Matrix).await?, &labels(role).await?)?;
        }

        let mut uploads = Vec::new();
        for (info, content) in contents {
            uploads.push(self.store.stage(info, content).await?);
        }
        let job = NewJob {
            name,
            params: serde_json::to_string(&params).map_err(StoreError::from)?,
            matrix: inputs[&Role::Matrix].clone(),
            warnings: inputs.values().flat_map(|input| input.warnings.clone()).collect(),
            inputs: inputs.into_iter().map(|(role, input)| (role.to_string(), input.id)).collect(),
            uploads,
        };
        let record = self.uninterrupted(|store| async move { store.insert_job(job).await }).await?;
        Ok(record.try_into()?)
    }

    pub async fn job(&self, id: &str) -> Result<Job, Error> {
        Ok(self.store.job(id).await?.ok_or_else(|| no_such("job", id))?.try_into()?)
    }

    /// The job once it has ended, or as it is when `patience` runs out.
    pub async fn wait(&self, id: &str, patience: Duration) -> Result<Job, Error> {
        let mut changes = self.store.changes(id);
        let deadline = tokio::time::Instant::now() + patience;
        loop {
            let job = self.job(id).await?;
            if job.status.is_final() || patience.is_zero() {
                return Ok(job);
            }
            tokio::select! {
                () = changes.next() => {}
                () = tokio::time::sleep_until(deadline) => return Ok(job),
                () = self.shutdown.cancelled() => return Ok(job),
            }
        }
    }

    pub async fn jobs(
        &self,
        status: Option<Status>,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Page<Job>, Error> {
        let Page { items, next } = self.store.jobs(status, before, limit).await?;
        Ok(Page { items: items.into_iter().map(Job::try_from).collect::<Result<_, _>>()?, next })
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

    /// With the `top` rows and columns of each.
    pub async fn components(&self, id: &str, top: usize) -> Result<Vec<Component>, Error> {
        let (w, h) = (self.factor(id, "w").await?, self.factor(id, "h").await?);
        let theta = self.job(id).await?.params.settings.theta;
        Ok(tokio::task::spawn_blocking(move || components(w, h, theta, top)).await?)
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

    pub async fn upload(&self, mut request: Submission) -> Result<MatrixInfo, Error> {
        let name = request.fields.text("name")?;
        let options = request.read_options()?;
        request.fields.know(Role::Matrix);
        request.fields.finish()?;
        if let Some(other) = request.uploads.keys().find(|&&role| role != Role::Matrix) {
            let problem =
                format!("there is no parameter `{other}` here; send the file as `matrix`");
            return Err(Code::UnknownParameter.because(problem));
        }
        let upload = request.uploads.remove(&Role::Matrix).ok_or_else(no_matrix)?;
        let (info, content) =
            upload.read(Role::Matrix, &options, &mut request.names, self.room.clone()).await?;
        let staged = self.store.stage(MatrixInfo { name, ..info }, content).await?;
        self.uninterrupted(|store| async move { store.insert_matrix(staged).await }).await
    }

    pub async fn matrix(&self, id: &str) -> Result<MatrixInfo, Error> {
        self.store.matrix(id).await?.ok_or_else(|| no_such("matrix", id))
    }

    pub async fn delete_matrix(&self, id: &str) -> Result<(), Error> {
        let owned = id.to_owned();
        let found = self.uninterrupted(|store| async move { store.delete_matrix(&owned).await });
        found.await?.then_some(()).ok_or_else(|| no_such("matrix", id))
    }

    /// Runs a write to its end, signals included, even if the client hangs up meanwhile.
    async fn uninterrupted<T: Send + 'static, F>(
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
