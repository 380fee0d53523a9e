//! A job that reads its matrix from a `source` begins with one task that does the reading.

use sqlx::query;

use super::claims::Claim;
use super::work::Work;
use crate::store::database::Flush;
use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::signals::Signal;
use crate::store::values::json;

impl Store {
    /// Records how far the reading has come. `progress` is JSON.
    pub async fn report_reading(&self, claim: &Claim, progress: String) -> Result<()> {
        let mut change = self.change_with(Flush::Later).await?;
        change.renew(claim, false, Some(progress)).await?;
        change.signal(Signal::Job(claim.job.id.clone()));
        change.commit().await
    }

    /// Ends the reading task and queues the job's runs, as if the matrix had been uploaded. `work`
    /// lists only the inputs that the job does not have yet.
    pub async fn begin_work(&self, claim: &Claim, work: &Work) -> Result<()> {
        let Some((mut change, job)) = self.change_as_claimant(claim, Flush::Now).await? else {
            return Ok(());
        };
        query("DELETE FROM tasks WHERE job_id = $1").bind(&job.id).execute(&mut change.tx).await?;
        if !job.cancel_requested {
            // The time that `max_seconds` counts begins now.
            query(
                "UPDATE jobs SET params = $2, matrix = $3, warnings = $4, runs = $5,
                     memory_to_end = $6, progress = NULL, started_at = now_ms()
                 WHERE id = $1",
            )
            .bind(&job.id)
            .bind(&work.params)
            .bind(json(&work.matrix))
            .bind(json(&work.warnings))
            .bind(work.runs as i64)
            .bind(work.cost.bytes_to_conclude as i64)
            .execute(&mut change.tx)
            .await?;
            change.add_inputs(&job, work).await?;
            change.queue_runs(&job, 0..work.runs as i64, work.cost).await?;
        }
        change.conclude_if_done(&job).await?;
        change.commit().await
    }
}
