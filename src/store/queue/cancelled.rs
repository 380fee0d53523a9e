//! Jobs that have been cancelled but have not ended yet, and how to end one when no worker does.

use std::sync::OnceLock;

use sqlx::query_as;

use super::ending::{Ending, Served};
use crate::store::database::Flush;
use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::job_record::JobRecord;
use crate::store::owner::Owner;

impl Store {
    /// The id of each such job, and how many of its tasks are running.
    pub async fn stopping_jobs(&self) -> Result<Vec<(String, i64)>> {
        let stopping = query_as(
            "SELECT id, (SELECT count(*) FROM tasks WHERE job_id = id AND state = 'running')
             FROM jobs WHERE cancel_requested = 1 AND finished_at IS NULL",
        );
        Ok(stopping.fetch_all(&self.db.lookups).await?)
    }

    /// Ends such a job without claiming a task. `ending` gets the number and the outcome of each
    /// run that has finished or has a checkpoint.
    pub async fn end_stopping_job(
        &self,
        id: &str,
        ending: impl Fn(&JobRecord, Vec<(i64, String)>) -> Ending + Sync,
    ) -> Result<()> {
        let served = OnceLock::new();
        let noted = |job: &JobRecord, outcomes| {
            let ending = ending(job, outcomes);
            if let Served::OfRun(run) = ending.factors {
                let _ = served.set(run);
            }
            ending
        };
        let store = self.owned_by(Owner::admin());
        store
            .deleting_runs_if_full(id, || served.get().copied(), || self.end_unclaimed(id, &noted))
            .await
    }

    async fn end_unclaimed(
        &self,
        id: &str,
        ending: impl FnOnce(&JobRecord, Vec<(i64, String)>) -> Ending,
    ) -> Result<()> {
        let locked = self.change_job(id, Flush::Now).await?;
        let Some((mut change, job)) = locked.filter(|(_, job)| !job.status.is_final()) else {
            return Ok(());
        };
        let outcomes = query_as(
            "SELECT number, outcome FROM tasks
             WHERE job_id = $1 AND outcome IS NOT NULL ORDER BY number",
        )
        .bind(id)
        .fetch_all(&mut change.tx)
        .await?;
        change.end_job(&job, &mut ending(&job, outcomes)).await?;
        change.commit().await
    }
}
