//! From a request to a stored job or matrix.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::callback::StoredCallback;
use super::checks::cells::CellRules;
use super::checks::factors;
use super::checks::labels::{Laid, lay};
use super::checks::validate::no_matrix;
use super::error::{Code, Error};
use super::frame::Frame;
use super::job::Job;
use super::plan::Plan;
use super::reader::{NEGATIVE_ENTRIES, Read};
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

/// The inputs that came with a request.
type Contents = BTreeMap<Role, Arc<Labelled>>;

/// A request's matrices.
#[derive(Default)]
pub(super) struct Gathered {
    pub inputs: Inputs,
    contents: Contents,
    reservations: Vec<Reservation>,
}

impl Gathered {
    pub fn add(&mut self, role: Role, Read { info, content, reservation }: Read) {
        self.inputs.insert(role, info);
        self.contents.insert(role, Arc::new(content));
        self.reservations.push(reservation);
    }

    /// With their roles.
    pub fn ids(&self) -> Vec<(String, String)> {
        self.inputs.iter().map(|(role, input)| (role.to_string(), input.id.clone())).collect()
    }
}

impl Service {
    /// A request that repeats an idempotency `key` gets the job that was made for it.
    pub async fn submit(&self, mut request: Submission, key: Option<String>) -> Result<Job, Error> {
        let mut idempotency = None;
        if let Some(key) = key {
            let digest;
            (digest, request) = spawn_blocking(move || (request.digest(), request)).await?;
            let given = idempotency.insert(Idempotency { key, digest: digest? });
            if let Some(earlier) = self.store.job_with_key(&given.key).await? {
                return self.shown(of_same_request(earlier, Some(given))?);
            }
        }
        let name = request.fields.text("name")?;
        let callback =
            StoredCallback::take(&mut request.fields, &self.callback_urls, &self.prefix)?;
        let work = match request.fields.text("source")? {
            Some(source) => self.work_to_read(source, request).await?,
            None => self.work(request).await?,
        };
        let job = NewJob {
            name,
            work,
            idempotency: idempotency.clone(),
            callback: callback.map(|(origin, callback)| (origin, callback.to_json())),
        };
        let job = self.uninterrupted(|store| async move { store.insert_job(job).await }).await?;
        self.shown(of_same_request(job, idempotency.as_ref())?)
    }

    async fn work(&self, mut request: Submission) -> Result<Work, Error> {
        let (parameters, references) = ParsedRequest::of(&mut request, &self.store).await?;
        let options = request.read_options(false)?;
        request.fields.finish()?;
        self.work_with(parameters, self.gather(references, request, &options).await?).await
    }

    pub(super) async fn gather(
        &self,
        references: BTreeMap<Role, String>,
        mut request: Submission,
        options: &ReadOptions,
    ) -> Result<Gathered, Error> {
        let mut gathered = Gathered::default();
        for (role, reference) in references {
            gathered.inputs.insert(role, resolve(&self.store, role, &reference).await?);
        }
        for (role, upload) in request.uploads {
            gathered.add(role, self.reader.read(role, upload, options, &mut request.names).await?);
        }
        Ok(gathered)
    }

    /// Those that came with the request.
    pub(super) async fn stage(&self, gathered: Gathered) -> Result<Vec<Staged>, Error> {
        let mut uploads = Vec::new();
        for (role, content) in gathered.contents {
            uploads.push(self.store.stage(gathered.inputs[&role].clone(), content).await?);
        }
        Ok(uploads)
    }

    pub(super) async fn work_with(
        &self,
        mut parameters: ParsedRequest,
        mut gathered: Gathered,
    ) -> Result<Work, Error> {
        let (asked, requested) = (std::mem::take(&mut parameters.asked), &mut parameters.request);
        let Gathered { inputs, contents, .. } = &mut gathered;
        requested.orient(inputs)?;
        let statistics_id = inputs.get(&Role::Statistics).map(|given| given.id.clone());
        let statistics = self.statistics(requested, inputs, contents).await?;
        let may_lower = requested.searches_for_rank() && requested.max_rank.is_none();
        let (Laid { frame, inputs: laid, warnings: of_labels }, _of_frame) =
            self.lay(inputs, contents, statistics.as_ref(), requested).await?;
        let mut plan = parameters.validate(&laid, &self.limits)?;
        plan.inputs.statistics_id = statistics_id;
        let most_bytes = self.limits.max_job_bytes.unwrap_or(self.reader.memory.total);
        let cost = plan.check_cost(inputs, most_bytes, may_lower)?;
        if plan.device == Device::Gpu {
            self.check_gpu(plan.bytes_on_any_gpu(inputs)?).await?;
        }
        let warnings = [warnings(&plan, inputs), of_labels].concat();
        self.check_cells(&plan, inputs, contents, frame).await?;

        Ok(Work {
            params: stored(&plan.to_stored(), asked).to_string(),
            matrix: inputs[&Role::Matrix].clone(),
            warnings,
            inputs: gathered.ids(),
            uploads: self.stage(gathered).await?,
            runs: plan.study.first_runs(&plan.fit),
            cost,
        })
    }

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

    /// What a copy of this input takes.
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

    /// V, in memory or not.
    async fn to_go_through(
        &self,
        inputs: &Inputs,
        contents: &Contents,
    ) -> Result<(Arc<Labelled>, Reservation), Error> {
        let info = &inputs[&Role::Matrix];
        let Some(content) = contents.get(&Role::Matrix) else {
            return self
                .held_or_streamed(info)
                .await
                .map(|(v, reservation)| (Arc::new(v), reservation));
        };
        let bytes =
            Plan::bytes_to_stream(info).min(info.bytes + 100 * (info.rows + info.cols) as u64);
        let bytes = bytes + content.labels.bytes();
        Ok((Arc::clone(content), self.reader.reserve(bytes, "preparing the matrix").await?))
    }

    /// Those that are given, or else those of V, which then join the inputs.
    async fn statistics(
        &self,
        requested: &Request,
        inputs: &mut Inputs,
        contents: &mut Contents,
    ) -> Result<Option<Statistics>, Error> {
        if let Some(given) = inputs.get(&Role::Statistics) {
            let bytes = 2 * self.footprint(Role::Statistics, inputs, contents).await?.whole();
            let _reservation =
                self.reader.reserve(bytes + given.bytes, "loading the statistics").await?;
            let given = self.content(Role::Statistics, inputs, contents).await?;
            return requested.given_statistics(Arc::unwrap_or_clone(given)).map(Some);
        } else if requested.preparation().is_none() {
            return Ok(None);
        }
        let ((v, _reservation), requested) =
            (self.to_go_through(inputs, contents).await?, requested.clone());
        let statistics = spawn_cancellable(move || requested.learn(&v)).await?;
        let stored = statistics.to_matrix();
        inputs.insert(Role::Statistics, MatrixInfo::of(&stored));
        contents.insert(Role::Statistics, Arc::new(stored));
        Ok(Some(statistics))
    }

    async fn lay(
        &self,
        inputs: &Inputs,
        contents: &Contents,
        statistics: Option<&Statistics>,
        requested: &Request,
    ) -> Result<(Laid, Reservation), Error> {
        let (mut labels, mut bytes) = (BTreeMap::new(), 0);
        for &role in inputs.keys().filter(|_| inputs.len() > 1) {
            bytes += self.footprint(role, inputs, contents).await?.labels;
        }
        // They are copied for the frame, and put in a hash table to be matched.
        let reservation = self.reader.reserve(3 * bytes, "matching the labels").await?;
        for (&role, input) in inputs {
            let own = match contents.get(&role) {
                _ if inputs.len() == 1 || role == Role::Statistics => Default::default(),
                Some(content) => content.labels.clone(),
                None => self.store.labels(&input.id).await?,
            };
            labels.insert(role, own);
        }
        let statistics = statistics.map(|statistics| (other(requested.usages()), statistics));
        let laid = lay(inputs, &labels, statistics, requested.given_rank())?;
        let kept = reservation.shrunk(laid.frame.labels.bytes()).lasting();
        Ok((laid, kept))
    }

    async fn check_cells(
        &self,
        plan: &Plan,
        inputs: &Inputs,
        contents: &Contents,
        frame: Frame,
    ) -> Result<(), Error> {
        let rules = CellRules::of(plan);
        let role = plan.inputs.reliability().map(|(role, _)| role);
        let checks_factors = factors::applies(plan);
        if !rules.symmetric
            && !rules.positive
            && role.is_none()
            && !frame.is_cut()
            && !checks_factors
        {
            return Ok(());
        }
        let of_factors = plan.inputs.factors().map(|(role, _)| role).filter(|_| checks_factors);
        let (of_factors, mut bytes) = (Vec::from_iter(of_factors), 0);
        for &role in of_factors.iter().chain(&role) {
            // Each is copied to be laid onto V, and a factor is made dense.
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
            self.to_go_through(inputs, contents).await?
        } else {
            let bytes = self.footprint(Role::Matrix, inputs, contents).await?.whole();
            let reservation = self.reader.reserve(bytes, "checking the cells").await?;
            (self.content(Role::Matrix, inputs, contents).await?, reservation)
        };
        let plan = plan.clone();
        spawn_cancellable(move || {
            if checks_factors {
                factors::check(&plan, &frame, factors, &v, weights.as_ref())?;
            }
            rules.check_within(&frame, &v, weights)
        })
        .await?
    }

    pub async fn upload(&self, mut request: Submission) -> Result<MatrixInfo, Error> {
        let name = request.fields.text("name")?;
        if request.fields.has("source") {
            return Err(Code::UnknownParameter.because(
                "a `source` is read by a job: post it to /jobs, and use that job's `matrix.id` for further ones",
            ));
        }
        let options = request.read_options(false)?;
        request.fields.know(Role::Matrix);
        request.fields.finish()?;
        if let Some(other) = request.uploads.keys().find(|&&role| role != Role::Matrix) {
            let problem =
                format!("there is no parameter `{other}` here; send the file as `matrix`");
            return Err(Code::UnknownParameter.because(problem));
        }
        let upload = request.uploads.remove(&Role::Matrix).ok_or_else(no_matrix)?;
        let Read { info, content, reservation } =
            self.reader.read(Role::Matrix, upload, &options, &mut request.names).await?;
        let staged = self.store.stage(MatrixInfo { name, ..info }, Arc::new(content)).await?;
        drop(reservation);
        self.uninterrupted(|store| async move { store.insert_matrix(staged).await }).await
    }
}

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

fn of_same_request(job: JobRecord, given: Option<&Idempotency>) -> Result<JobRecord, Error> {
    if job.request_digest.as_ref() != given.map(|given| &given.digest) {
        return Err(Code::IdempotencyKeyReused.because(format!(
            "this `Idempotency-Key` came with another request, which made job {}; use a new key",
            job.id
        )));
    }
    Ok(job)
}
