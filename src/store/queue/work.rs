//! The work of a job: its parameters, inputs and runs.

use crate::factorize::Cost;
use crate::store::change::Change;
use crate::store::error::Result;
use crate::store::job_record::JobRecord;
use crate::store::matrices::{MatrixInfo, Staged};
use crate::warning::Warning;

/// What a job is to do.
pub struct Work {
    /// The job's parameters, as JSON.
    pub params: String,
    pub matrix: MatrixInfo,
    pub warnings: Vec<Warning>,
    /// The role and the matrix id of every input.
    pub inputs: Vec<(String, String)>,
    /// The inputs that came with the request, and so have no row yet.
    pub uploads: Vec<Staged>,
    pub runs: usize,
    pub cost: Cost,
}

impl Change<'_> {
    pub async fn add_inputs(&mut self, job: &JobRecord, work: &Work) -> Result<()> {
        for upload in &work.uploads {
            self.insert_matrix(upload, &job.owner, "attached").await?;
        }
        let mut inputs = Vec::from_iter(&work.inputs);
        // Every transaction locks matrices in the order of their ids, which rules out deadlocks.
        inputs.sort_by_key(|(_, matrix_id)| matrix_id);
        for (role, matrix_id) in inputs {
            let is_new = work.uploads.iter().any(|upload| upload.info.id == *matrix_id);
            self.link(&job.id, role, matrix_id, is_new).await?;
        }
        Ok(())
    }
}
