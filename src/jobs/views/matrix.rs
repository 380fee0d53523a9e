//! Downloads of a matrix: as it was uploaded, or as a job fits it.

use crate::blocking::spawn_cancellable;
use crate::factorize::DataSize;
use crate::factorize::Missing;
use crate::factorize::Role;
use crate::formats::{Downloadable, OutputFormat};
use crate::jobs::answer::Answer;
use crate::jobs::assembly::Sources;
use crate::jobs::error::{Code, Error};
use crate::jobs::job::Job;
use crate::jobs::service::Service;
use crate::matrix::Labelled;
use crate::matrix::layout::Footprint;
use crate::store::MatrixInfo;

/// The largest that a sparse matrix may be when it is downloaded in a dense format.
const MOST_FILLED_BYTES: u64 = 1 << 30;
/// The memory that a generated label such as `column_12` takes.
const NUMBER_BYTES: u64 = 48;

impl Service {
    /// The memory needed to call [`Self::sources`] and to build the job's data from the result. It
    /// includes one copy of the labels.
    pub(super) async fn footprint_of_sources(
        &self,
        job @ Job { id, matrix, .. }: &Job,
    ) -> Result<Footprint, Error> {
        if matrix.id.is_empty() {
            return Err(Code::NotFound
                .because("the job has no matrix, since its `source` has not been read"));
        }
        let plan = &job.plan()?;
        let has_gaps = plan.leaves_cells_out(matrix) || plan.fit.loss().properties().needs_weights;
        // With weights or missing cells, the fit's data may include three more dense matrices.
        let copies = if plan.has_weights() || (has_gaps && !matrix.sparse) { 8 } else { 2 };
        let copies = copies + if plan.preparation.is_none() { 0 } else { 2 };
        let lines = (matrix.rows + matrix.cols) as u64;
        let mut numbers = match plan.stream {
            true => {
                DataSize::block_bytes((matrix.rows, matrix.cols), matrix.sparse) as u64 + 8 * lines
            }
            false => copies * plan.bytes_as_fitted(matrix),
        };
        numbers += if plan.preparation.is_none() { 0 } else { 64 * lines };
        let mut labels = 0;
        for (role, input) in self.store.inputs(id).await? {
            if role.parse().is_ok_and(|role: Role| role.side().is_none() || role.is_fixed()) {
                labels +=
                    self.unless_job_deleted(id, self.store.footprint(&input).await).await?.labels;
            }
        }
        Ok(Footprint { numbers, labels })
    }

    pub(super) async fn sources(&self, job: &Job) -> Result<Sources, Error> {
        let (id, plan) = (&job.id, &job.plan()?);
        let mut fixed = None;
        if let Some((side, fixed_id)) = plan.inputs.fixed() {
            fixed =
                Some((side, self.unless_job_deleted(id, self.store.labels(fixed_id).await).await?));
        }
        self.unless_job_deleted(id, Sources::load(&self.store, id, plan, fixed).await).await
    }

    /// The job's matrix as it is fitted, after any preparation.
    pub async fn job_matrix(
        &self,
        id: &str,
        format: OutputFormat,
    ) -> Result<Answer<Downloadable>, Error> {
        let job = self.job(id).await?;
        let sources = self.footprint_of_sources(&job).await?;
        let in_memory = if job.streamed { 2 * job.matrix.bytes } else { 0 };
        let bytes =
            sources.whole() + sources.labels + in_memory + numbering(&job.matrix, sources, format);
        let memory = self.reserve_for_answer(bytes, "loading the matrix").await?;
        let (sources, plan) = (self.sources(&job).await?, job.plan()?);
        let prepare = move || {
            let (mut matrix, _, axes) = sources.prepared(&plan);
            if plan.missing == Missing::Zero {
                matrix.zero_missing();
            }
            check_filled(matrix.shape(), matrix.is_sparse(), format)?;
            Ok::<_, Error>(downloadable(
                Labelled { matrix: matrix.in_memory(), labels: axes.labels },
                format,
            ))
        };
        let (value, bytes) = spawn_cancellable(prepare).await??;
        Ok(Answer::new(value, bytes, memory))
    }

    /// An uploaded matrix, as it was read from its file.
    pub async fn matrix_data(
        &self,
        id: &str,
        format: OutputFormat,
    ) -> Result<Answer<Downloadable>, Error> {
        let info = self.matrix(id).await?;
        check_filled((info.rows, info.cols), info.sparse, format)?;
        let footprint = self.store.footprint(&info).await?;
        let bytes = footprint.whole() + numbering(&info, footprint, format);
        let memory = self.reserve_for_answer(bytes, "loading the matrix").await?;
        let matrix = self.store.load(id).await?;
        let (value, bytes) = spawn_cancellable(move || downloadable(matrix, format)).await?;
        Ok(Answer::new(value, bytes, memory))
    }
}

fn is_table(format: OutputFormat) -> bool {
    matches!(format, OutputFormat::Csv | OutputFormat::Tsv)
}

/// The memory for the labels that a CSV or TSV download generates when only one axis has its own.
fn numbering(info: &MatrixInfo, footprint: Footprint, format: OutputFormat) -> u64 {
    let may_have_labels = is_table(format) && footprint.labels > 0;
    if may_have_labels { NUMBER_BYTES * info.rows.max(info.cols) as u64 } else { 0 }
}

/// Makes a matrix ready for download in `format`, and also returns the memory that it takes.
fn downloadable(mut matrix: Labelled, format: OutputFormat) -> (Downloadable, u64) {
    if is_table(format) {
        matrix.number_unlabelled_side();
    }
    let bytes = matrix.matrix.bytes() + matrix.labels.bytes();
    (Downloadable::InMemory(matrix), bytes)
}

fn check_filled(
    (rows, cols): (usize, usize),
    is_sparse: bool,
    format: OutputFormat,
) -> Result<(), Error> {
    if is_sparse && format != OutputFormat::Mtx && 8 * rows as u64 * cols as u64 > MOST_FILLED_BYTES
    {
        return Err(Code::InvalidParameter.because(format!(
            "this sparse matrix has {rows}×{cols} cells, too many to write out; use format=mtx"
        )));
    }
    Ok(())
}
