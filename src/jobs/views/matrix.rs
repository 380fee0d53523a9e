//! A job's matrix again, for the answers that are worked out when asked for.

use crate::blocking::spawn_blocking;
use crate::factorize::Loss;
use crate::jobs::assembly::Sources;
use crate::jobs::error::{Code, Error};
use crate::jobs::job::Job;
use crate::jobs::params::{Missing, Params};
use crate::jobs::service::Service;
use crate::matrix::Labelled;
use crate::memory::Reservation;

impl Service {
    /// With the memory to make the job's data of them.
    pub(super) async fn sources(
        &self,
        Job { id, params, matrix, .. }: &Job,
    ) -> Result<(Sources, Reservation), Error> {
        if matrix.id.is_empty() {
            return Err(Code::NotFound
                .because("the job has no matrix, since its `source` has not been read"));
        }
        let has_weights = params.has_weights();
        let has_gaps =
            params.leaves_cells_out(matrix) || params.settings.loss == Loss::ItakuraSaito;
        // Weights, or many gaps, make three more matrices with all the cells.
        let copies = if has_weights || (has_gaps && !matrix.sparse) { 8 } else { 2 };
        let copies = copies + if params.preparation.is_none() { 0 } else { 2 };
        let bytes = if params.stream {
            Params::bytes_to_stream(matrix)
        } else {
            copies * params.bytes_as_fitted(matrix)
        };
        let reservation = self.reader.set_aside(bytes, "loading the matrix")?;
        let mut fixed = None;
        if let Some((side, id)) = params.inputs.fixed() {
            fixed = Some((side, self.store.labels(id).await?));
        }
        match Sources::load(&self.store, id, params, fixed).await {
            // Deleting the job takes its matrices from under a request.
            Err(error) => self.job(id).await.and(Err(error.into())),
            Ok(sources) => Ok((sources, reservation)),
        }
    }

    /// As it is fitted, with the memory to write it out `in_full` or by its entries.
    pub async fn job_matrix(
        &self,
        id: &str,
        in_full: bool,
    ) -> Result<(Labelled, Reservation), Error> {
        let job = self.job(id).await?;
        let (sources, _reservation) = self.sources(&job).await?;
        let prepare = move || {
            let (mut matrix, _, frame) = sources.prepared(&job.params);
            if job.params.missing == Missing::Zero {
                matrix.zero_missing();
            }
            Labelled { matrix, labels: frame.labels }
        };
        let Labelled { matrix, labels } = spawn_blocking(prepare).await?;
        let reservation =
            self.room_to_write(matrix.shape(), matrix.bytes(), matrix.is_sparse() && in_full)?;
        Ok((Labelled { matrix: spawn_blocking(|| matrix.in_memory()).await?, labels }, reservation))
    }
}
