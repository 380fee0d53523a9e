//! The factors W and H of a job, and those of each of its runs until it ends.

use sqlx::{query_as, query_scalar};

use super::claims::Claim;
use crate::matrix::{Labelled, layout};
use crate::store::change::Change;
use crate::store::error::{Result, StoreError};
use crate::store::handle::Store;
use crate::store::job_record::JobRecord;
use crate::store::matrices::Staged;

pub const FACTORS: [&str; 2] = ["w", "h"];

/// The role in `job_matrices`: `w` for a job's own W, and `w/3` for that of its run 3. So `role
/// LIKE '_/%'` selects the factors of runs.
pub fn role(factor: &str, run: Option<i64>) -> String {
    run.map_or(factor.into(), |run| format!("{factor}/{run}"))
}

impl Store {
    /// W and H of a run's checkpoint, or of its result.
    pub async fn run_factors(&self, claim: &Claim, run: i64) -> Result<[Labelled; 2]> {
        let [w, h] = FACTORS.map(|factor| role(factor, Some(run)));
        let rows: Vec<(String, String, Option<Vec<u8>>)> = query_as(
            "SELECT role, id, object FROM job_matrices JOIN matrices ON id = matrix_id
             WHERE job_id = $1 AND role IN ($2, $3)",
        )
        .bind(&claim.job.id)
        .bind(&w)
        .bind(&h)
        .fetch_all(&self.db.lookups)
        .await?;
        let load = async |role: String| {
            let row = rows.iter().find(|(found, ..)| *found == role);
            let (_, id, inline) = row.cloned().ok_or(StoreError::MatrixGone(role))?;
            self.parse(id, inline, layout::read).await
        };
        Ok(tokio::try_join!(load(w), load(h))?.into())
    }
}

impl Change<'_> {
    /// Stores `factors` as those of the given run, in place of any earlier ones, or as the job's
    /// own if `run` is `None`.
    pub async fn attach(
        &mut self,
        job: &JobRecord,
        run: Option<i64>,
        factors: &[Staged; 2],
    ) -> Result<()> {
        for (factor, staged) in FACTORS.into_iter().zip(factors) {
            let role = role(factor, run);
            if run.is_some() {
                let earlier = query_scalar(
                    "DELETE FROM job_matrices WHERE job_id = $1 AND role = $2 RETURNING matrix_id",
                );
                self.release(earlier.bind(&job.id).bind(&role)).await?;
            }
            self.insert_matrix(staged, &job.owner, "attached").await?;
            self.link(&job.id, &role, &staged.info.id, true).await?;
        }
        Ok(())
    }
}
