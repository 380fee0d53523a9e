//! Admits a submission: reads its matrices, checks it, and stores it as a job or as a matrix.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::axes::Axes;
use super::callback::StoredCallback;
use super::checks::cells::CellRules;
use super::checks::factors;
use super::checks::labels::{AlignedInputs, align_inputs};
use super::checks::validate::no_matrix;
use super::error::{Code, Error};
use super::job::Job;
use super::plan::Plan;
use super::reader::{LoadedUpload, NEGATIVE_ENTRIES};
use super::request::{ParsedRequest, stored};
use super::service::Service;
use super::submission::{Inputs, Submission, resolve};
use crate::blocking::{spawn_blocking, spawn_cancellable};
use crate::factorize::Role;
use crate::factorize::other;
use crate::factorize::{Device, Missing, Request, Zeros};
use crate::formats::{LOOKS_LIKE_RATINGS, ReadOptions};
use crate::matrix::layout::Footprint;
use crate::matrix::{Labelled, Matrix};
use crate::memory::Reservation;
use crate::prepare::Statistics;
use crate::store::{Idempotency, JobRecord, MatrixInfo, NewJob, Staged, Work};
use crate::warning::Warning;

/// The values of the matrices that are not stored yet, because they came with the request or were
/// computed for it.
type Contents = BTreeMap<Role, Arc<Labelled>>;

/// A request's matrices: a description of each, and the values and the memory reservations of those
/// that were uploaded with it.
#[derive(Default)]
pub(super) struct RequestMatrices {
    pub inputs: Inputs,
    contents: Contents,
    reservations: Vec<Reservation>,
}

impl RequestMatrices {
    pub fn add(&mut self, role: Role, LoadedUpload { info, content, reservation }: LoadedUpload) {
        self.inputs.insert(role, info);
        self.contents.insert(role, Arc::new(content));
        self.reservations.push(reservation);
    }

    /// The role and the id of each matrix.
    pub fn ids(&self) -> Vec<(String, String)> {
        self.inputs.iter().map(|(role, input)| (role.to_string(), input.id.clone())).collect()
    }
}

impl Service {
    /// Checks a submission and queues its job. If the idempotency `key` has been used before for
    /// the same request, this returns the earlier job instead.
    pub async fn submit(
        &self,
        mut submission: Submission,
        key: Option<String>,
    ) -> Result<Job, Error> {
        let mut idempotency = None;
        if let Some(key) = key {
            let digest;
            (digest, submission) =
                spawn_blocking(move || (submission.digest(), submission)).await?;
            let given = idempotency.insert(Idempotency { key, digest: digest? });
            if let Some(earlier) = self.store.job_with_key(&given.key).await? {
                return self.to_job(check_same_request(earlier, Some(given))?);
            }
        }
        let name = submission.fields.text("name")?;
        let callback =
            StoredCallback::take(&mut submission.fields, &self.callback_urls, &self.prefix)?;
        let work = match submission.fields.text("source")? {
            Some(source) => self.work_for_source(source, submission).await?,
            None => self.work_for_matrix(submission).await?,
        };
        let job = NewJob {
            name,
            work,
            idempotency: idempotency.clone(),
            callback: callback.map(|(origin, callback)| (origin, callback.to_json())),
        };
        let job = self.uninterrupted(|store| async move { store.insert_job(job).await }).await?;
        self.to_job(check_same_request(job, idempotency.as_ref())?)
    }

    /// Checks a submission whose V is uploaded or already stored, as opposed to read from a
    /// `source`.
    async fn work_for_matrix(&self, mut submission: Submission) -> Result<Work, Error> {
        let (parsed, references) = ParsedRequest::of(&mut submission, &self.store).await?;
        let options = submission.read_options(false)?;
        submission.fields.finish()?;
        self.checked_work(parsed, self.collect_matrices(references, submission, &options).await?)
            .await
    }

    /// Looks up the stored matrices that the submission refers to, and reads those that it uploads.
    pub(super) async fn collect_matrices(
        &self,
        references: BTreeMap<Role, String>,
        mut submission: Submission,
        options: &ReadOptions,
    ) -> Result<RequestMatrices, Error> {
        let mut matrices = RequestMatrices::default();
        for (role, reference) in references {
            matrices.inputs.insert(role, resolve(&self.store, role, &reference).await?);
        }
        for (role, upload) in submission.uploads {
            matrices
                .add(role, self.reader.read(role, upload, options, &mut submission.names).await?);
        }
        Ok(matrices)
    }

    /// Writes the matrices that are not stored yet to the object storage. They get their rows when
    /// the job is inserted.
    pub(super) async fn stage(&self, matrices: RequestMatrices) -> Result<Vec<Staged>, Error> {
        let mut uploads = Vec::new();
        for (role, content) in matrices.contents {
            uploads.push(self.store.stage(matrices.inputs[&role].clone(), content).await?);
        }
        Ok(uploads)
    }

    /// Runs every check on a request whose matrices are at hand, and returns what is to be stored
    /// and queued for it.
    pub(super) async fn checked_work(
        &self,
        mut parsed: ParsedRequest,
        mut matrices: RequestMatrices,
    ) -> Result<Work, Error> {
        let (non_default, request) = (std::mem::take(&mut parsed.non_default), &mut parsed.request);
        let RequestMatrices { inputs, contents, .. } = &mut matrices;
        request.resolve_sample_axis(inputs)?;
        let statistics_id = inputs.get(&Role::Statistics).map(|given| given.id.clone());
        let statistics = self.statistics(request, inputs, contents).await?;
        let may_lower_max_rank = request.searches_for_rank() && request.max_rank.is_none();
        let (AlignedInputs { axes, inputs: aligned, warnings: of_labels }, _of_axes) =
            self.align_inputs(inputs, contents, statistics.as_ref(), request).await?;
        let mut plan = parsed.validate(&aligned, &self.limits)?;
        plan.inputs.statistics_id = statistics_id;
        let most_bytes = self.limits.max_job_bytes.unwrap_or(self.reader.memory.total);
        let cost = plan.check_cost(inputs, most_bytes, may_lower_max_rank)?;
        if plan.device == Device::Gpu {
            self.check_gpu(plan.bytes_on_any_gpu(inputs)?).await?;
        }
        let warnings = [warnings(&plan, inputs), of_labels].concat();
        self.check_cells(&plan, inputs, contents, axes).await?;

        Ok(Work {
            params: stored(&plan.to_stored(), non_default).to_string(),
            matrix: inputs[&Role::Matrix].clone(),
            warnings,
            inputs: matrices.ids(),
            uploads: self.stage(matrices).await?,
            runs: plan.study.first_runs(&plan.fit),
            cost,
        })
    }

    /// Returns the input with this `role`, whole and in memory.
    async fn content(
        &self,
        role: Role,
        inputs: &Inputs,
        contents: &Contents,
    ) -> Result<Arc<Labelled>, Error> {
        match contents.get(&role) {
            Some(content) if matches!(content.matrix, Matrix::Streamed(_)) => {
                let Labelled { matrix, labels } = Labelled::clone(content);
                Ok(Arc::new(Labelled {
                    matrix: spawn_blocking(|| matrix.in_memory()).await?,
                    labels,
                }))
            }
            Some(content) => Ok(Arc::clone(content)),
            None => Ok(Arc::new(self.store.load(&inputs[&role].id).await?)),
        }
    }

    /// The memory that a copy of this input takes.
    async fn footprint(
        &self,
        role: Role,
        inputs: &Inputs,
        contents: &Contents,
    ) -> Result<Footprint, Error> {
        match contents.get(&role) {
            Some(content) => {
                Ok(Footprint { numbers: inputs[&role].bytes, labels: content.labels.bytes() })
            }
            None => Ok(self.store.footprint(&inputs[&role]).await?),
        }
    }

    /// Returns V for a pass over its values, with the memory that the pass needs. A large V is
    /// streamed from the disk.
    async fn v_to_scan(
        &self,
        inputs: &Inputs,
        contents: &Contents,
    ) -> Result<(Arc<Labelled>, Reservation), Error> {
        let info = &inputs[&Role::Matrix];
        let Some(content) = contents.get(&Role::Matrix) else {
            return self
                .load_or_stream(info)
                .await
                .map(|(v, reservation)| (Arc::new(v), reservation));
        };
        let bytes =
            Plan::bytes_to_stream(info).min(info.bytes + 100 * (info.rows + info.cols) as u64);
        let bytes = bytes + content.labels.bytes();
        Ok((Arc::clone(content), self.reader.reserve(bytes, "preparing the matrix").await?))
    }

    /// Returns the statistics by which V is to be prepared, if it is prepared at all. Unless the
    /// request supplies them, they are learned from V and added to the job's inputs.
    async fn statistics(
        &self,
        request: &Request,
        inputs: &mut Inputs,
        contents: &mut Contents,
    ) -> Result<Option<Statistics>, Error> {
        if let Some(given) = inputs.get(&Role::Statistics) {
            let bytes = 2 * self.footprint(Role::Statistics, inputs, contents).await?.whole();
            let _reservation =
                self.reader.reserve(bytes + given.bytes, "loading the statistics").await?;
            let given = self.content(Role::Statistics, inputs, contents).await?;
            return request.given_statistics(Arc::unwrap_or_clone(given)).map(Some);
        } else if request.preparation().is_none() {
            return Ok(None);
        }
        let ((v, _reservation), request) =
            (self.v_to_scan(inputs, contents).await?, request.clone());
        let statistics = spawn_cancellable(move || request.learn_statistics(&v)).await?;
        let stored = statistics.to_matrix();
        inputs.insert(Role::Statistics, MatrixInfo::of(&stored));
        contents.insert(Role::Statistics, Arc::new(stored));
        Ok(Some(statistics))
    }

    /// Loads the inputs' labels and matches them with V's. The reservation covers the labels that
    /// the result keeps.
    async fn align_inputs(
        &self,
        inputs: &Inputs,
        contents: &Contents,
        statistics: Option<&Statistics>,
        request: &Request,
    ) -> Result<(AlignedInputs, Reservation), Error> {
        let (mut labels, mut bytes) = (BTreeMap::new(), 0);
        for &role in inputs.keys().filter(|_| inputs.len() > 1) {
            bytes += self.footprint(role, inputs, contents).await?.labels;
        }
        // The labels are loaded, copied for the axes, and put in a hash table to be matched.
        let reservation = self.reader.reserve(3 * bytes, "matching the labels").await?;
        for (&role, input) in inputs {
            let own = match contents.get(&role) {
                _ if inputs.len() == 1 || role == Role::Statistics => Default::default(),
                Some(content) => content.labels.clone(),
                None => self.store.labels(&input.id).await?,
            };
            labels.insert(role, own);
        }
        let statistics = statistics.map(|statistics| (other(request.usages()), statistics));
        let aligned = align_inputs(inputs, &labels, statistics, request.given_rank())?;
        let kept = reservation.shrunk(aligned.axes.labels.bytes()).lasting();
        Ok((aligned, kept))
    }

    /// Runs the checks that need the matrices' values. Most jobs need none, and then nothing is
    /// loaded.
    async fn check_cells(
        &self,
        plan: &Plan,
        inputs: &Inputs,
        contents: &Contents,
        axes: Axes,
    ) -> Result<(), Error> {
        let rules = CellRules::of(plan);
        let role = plan.inputs.reliability().map(|(role, _)| role);
        let checks_factors = factors::applies(plan);
        if !rules.symmetric
            && !rules.positive
            && role.is_none()
            && !axes.drops_lines()
            && !checks_factors
        {
            return Ok(());
        }
        let of_factors = plan.inputs.factors().map(|(role, _)| role).filter(|_| checks_factors);
        let (of_factors, mut bytes) = (Vec::from_iter(of_factors), 0);
        for &role in of_factors.iter().chain(&role) {
            // Each of these is copied when it is aligned with V, and a factor is also made dense.
            let MatrixInfo { rows, cols, .. } = inputs[&role];
            bytes += 3 * self.footprint(role, inputs, contents).await?.whole();
            bytes += if role.side().is_some() { 8 * (rows * cols) as u64 } else { 0 };
        }
        let _of_others = self.reader.reserve(bytes, "checking the cells").await?.lasting();
        let content = async |role| {
            self.content(role, inputs, contents).await.map(|own| (role, Arc::unwrap_or_clone(own)))
        };
        let mut factors = Vec::new();
        for role in of_factors {
            factors.push(content(role).await?);
        }
        let weights = match role {
            Some(role) => Some(content(role).await?),
            None => None,
        };
        let (v, _of_v) = if plan.stream {
            self.v_to_scan(inputs, contents).await?
        } else {
            let bytes = self.footprint(Role::Matrix, inputs, contents).await?.whole();
            let reservation = self.reader.reserve(bytes, "checking the cells").await?;
            (self.content(Role::Matrix, inputs, contents).await?, reservation)
        };
        let plan = plan.clone();
        spawn_cancellable(move || {
            if checks_factors {
                factors::check(&plan, &axes, factors, &v, weights.as_ref())?;
            }
            rules.check_within(&axes, &v, weights)
        })
        .await?
    }

    /// Reads and stores a matrix on its own, for later jobs to refer to.
    pub async fn upload(&self, mut submission: Submission) -> Result<MatrixInfo, Error> {
        let name = submission.fields.text("name")?;
        if submission.fields.has("source") {
            return Err(Code::UnknownParameter.because(
                "a `source` is read by a job: post it to /jobs, and use that job's `matrix.id` for further ones",
            ));
        }
        let options = submission.read_options(false)?;
        submission.fields.add_known_name(Role::Matrix);
        submission.fields.finish()?;
        if let Some(other) = submission.uploads.keys().find(|&&role| role != Role::Matrix) {
            let problem =
                format!("there is no parameter `{other}` here; send the file as `matrix`");
            return Err(Code::UnknownParameter.because(problem));
        }
        let upload = submission.uploads.remove(&Role::Matrix).ok_or_else(no_matrix)?;
        let LoadedUpload { info, content, reservation } =
            self.reader.read(Role::Matrix, upload, &options, &mut submission.names).await?;
        let staged = self.store.stage(MatrixInfo { name, ..info }, Arc::new(content)).await?;
        drop(reservation);
        self.uninterrupted(|store| async move { store.insert_matrix(staged).await }).await
    }
}

/// The warnings that a job starts with: those from reading its inputs that apply to this plan, and
/// one about missing cells.
pub(super) fn warnings(plan: &Plan, inputs: &Inputs) -> Vec<Warning> {
    let from_reading = inputs.iter().flat_map(|(&role, input)| {
        let about = if role == Role::Matrix { String::new() } else { format!("{role}: ") };
        input
            .warnings
            .iter()
            .map(move |warning| Warning::new(&warning.code, format!("{about}{}", warning.message)))
    });
    let mut warnings: Vec<Warning> =
        from_reading.filter(|warning| warning.code != NEGATIVE_ENTRIES).collect();
    warnings.retain(|warning| warning.code != LOOKS_LIKE_RATINGS || plan.zeros == Zeros::Count);
    let v = &inputs[&Role::Matrix];
    if v.missing > 0 && plan.missing == Missing::Ignore {
        let message = format!(
            "{} of the {} cells are missing, and are left out of the loss; missing=zero reads them as 0",
            v.missing,
            v.rows * v.cols
        );
        warnings.push(Warning::new("missing_values", message));
    }
    warnings
}

/// Refuses to return a `job` that was made for a different request with the same idempotency key.
fn check_same_request(job: JobRecord, given: Option<&Idempotency>) -> Result<JobRecord, Error> {
    if job.request_digest.as_ref() != given.map(|given| &given.digest) {
        return Err(Code::IdempotencyKeyReused.because(format!(
            "this `Idempotency-Key` came with another request, which made job {}; use a new key",
            job.id
        )));
    }
    Ok(job)
}
