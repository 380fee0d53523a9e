//! Jobs whose V is read from a `source` URL. Such a job is stored as it was submitted, and is
//! checked against its matrix only once a worker has read that.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::admission::RequestMatrices;
use super::error::{Code, Error};
use super::fields::Fields;
use super::input_ids::InputIds;
use super::params::Params;
use super::request::{ParsedRequest, stored};
use super::service::Service;
use super::submission::{Submission, Upload};
use crate::blocking::spawn_blocking;
use crate::factorize::Device;
use crate::factorize::Role;
use crate::factorize::{Cost, LONGEST_MILLISECONDS};
use crate::formats::{NameFiles, ReadLimits, ReadProgress, Spool};
use crate::matrix::{Labelled, Labels, Matrix, Sparse};
use crate::store::{MatrixInfo, StoreError, Work};

/// The cost of the task that reads the source. It claims no memory, since the reader reserves what
/// is free, as it does for an upload.
const COST: Cost = Cost { milliseconds: LONGEST_MILLISECONDS, ..Cost::NONE };

/// A source that has yet to be read. It is stored under `unread` in the job's parameters until
/// then.
#[derive(Serialize, Deserialize)]
pub struct PendingSource {
    source: String,
    /// The fields that were given, except for the ids of the job's other matrices.
    fields: Map<String, Value>,
}

impl PendingSource {
    /// Extracts it from a job's stored `params`. `None` if the job has no source left to read.
    pub fn of(params: &str) -> Result<Option<Self>, StoreError> {
        #[derive(Deserialize)]
        struct Stored {
            unread: Option<PendingSource>,
        }
        Ok(serde_json::from_str::<Stored>(params)?.unread)
    }
}

impl Service {
    /// Runs the checks that do not need V, and returns the work of a job whose first task reads the
    /// `source`.
    pub(super) async fn work_for_source(
        &self,
        source: String,
        mut submission: Submission,
    ) -> Result<Work, Error> {
        let (parsed, references) = ParsedRequest::of(&mut submission, &self.store).await?;
        if references.contains_key(&Role::Matrix) || submission.uploads.contains_key(&Role::Matrix)
        {
            return Err(Code::InvalidParameter.because("give `source` or a matrix, not both"));
        }
        let options = submission.read_options(true)?;
        submission.fields.finish()?;
        if parsed.request.device == Device::Gpu {
            self.check_gpu(0).await?;
        }
        let (allowed, url) = (Arc::clone(&self.source_urls), source.clone());
        spawn_blocking(move || allowed.open(&url).map(drop)).await??;

        let names = std::mem::take(&mut submission.names);
        let matrices = self.collect_matrices(references, submission, &options).await?;
        let ids =
            InputIds::from_fn(|role| matrices.inputs.get(&role).map(|input| input.id.clone()));
        let (mut inputs, mut uploads) = (matrices.ids(), self.stage(matrices).await?);
        for (part, file) in Submission::NAME_PARTS.into_iter().zip([names.features, names.barcodes])
        {
            let Some(file) = file else { continue };
            let read =
                move |limits: &mut ReadLimits| NameFiles::read(part, file, usize::MAX, limits);
            let ((names, _), _reservation) = self.reader.with_memory(u64::MAX, read).await?;
            let staged = self.store.stage_factor(Arc::new(only_labels(names))).await?;
            inputs.push((part.to_owned(), staged.info.id.clone()));
            uploads.push(staged);
        }
        let ParsedRequest { request, non_default, given, .. } = parsed;
        let mut params = stored(&Params::new(ids, request), non_default);
        params["request"].as_object_mut().map(|request| request.remove("matrix_id"));
        params["request"]["source"] = json!(source);
        params["unread"] =
            json!(PendingSource { source: source.clone(), fields: given.into_map() });
        let matrix = MatrixInfo::unread(source);
        Ok(Work {
            params: params.to_string(),
            matrix,
            warnings: Vec::new(),
            inputs,
            uploads,
            runs: 1,
            cost: COST,
        })
    }

    /// Reads the source of the job `id`, and checks the job as if that matrix had been submitted
    /// with it.
    pub async fn read_source(
        &self,
        id: &str,
        pending: PendingSource,
        progress: Arc<ReadProgress>,
    ) -> Result<Work, Error> {
        let mut this = self.clone();
        this.reader.is_for_job = true;
        // The limit on decompression guards against uploads. A source lies where the operator has
        // allowed it, and so is exempt.
        (this.reader.limits.progress, this.reader.limits.max_expanded_bytes) = (progress, u64::MAX);
        let (mut submission, mut matrices) =
            (Submission::new(Fields::from_map(pending.fields)), RequestMatrices::default());
        for (role, input) in self.store.inputs(id).await? {
            if let Ok(role) = role.parse() {
                matrices.inputs.insert(role, input);
                continue;
            }
            let names = self.store.labels(&input.id).await?.rows.unwrap_or_default();
            submission.add_names(&role, Spool::from(names.join("\n").into_bytes()))?;
        }
        let roles = Vec::from_iter(matrices.inputs.keys().copied().chain([Role::Matrix]));
        let (parsed, options) =
            (ParsedRequest::take(&mut submission.fields, &roles)?, submission.read_options(true)?);

        if parsed.request.stream {
            this.reader.limits.always_spill();
        }
        let (allowed, limits, url) =
            (Arc::clone(&self.source_urls), this.reader.limits.clone(), pending.source.clone());
        let file = spawn_blocking(move || allowed.open(&url)?.into_file(&limits)).await??;
        let mut read = this
            .reader
            .read(Role::Matrix, Upload::File(file), &options, &mut submission.names)
            .await?;
        read.info.name = Some(pending.source);
        matrices.add(Role::Matrix, read);
        let mut work = self.checked_work(parsed, matrices).await?;
        // The job already has its other inputs, so only the new ones are listed.
        work.inputs.retain(|(_, id)| work.uploads.iter().any(|upload| upload.info.id == *id));
        Ok(work)
    }
}

/// A label file that comes with a `source` is stored as the row labels of an empty matrix, until V
/// has been read.
fn only_labels(names: Vec<String>) -> Labelled {
    let matrix = Matrix::Sparse(Sparse::from_entries((names.len(), 1), std::iter::empty()));
    Labelled { matrix, labels: Labels { rows: Some(names), cols: None } }
}
