//! What the processes of an installation know of one another's GPUs, and the tasks that wait for one.

use sqlx::{query, query_as, query_scalar};

use super::claims::{Claim, LEASES_WITHOUT_GPU, saturating_i64};
use crate::store::database::Flush;
use crate::store::error::Result;
use crate::store::handle::Store;

impl Store {
    /// Records that some worker has a GPU with this much memory. The report is valid for one lease
    /// period.
    pub async fn report_gpu(&self, memory: u64) -> Result<()> {
        let mut change = self.change_with(Flush::Later).await?;
        query(
            "INSERT INTO gpus (memory, seen_at) VALUES ($1, now_ms())
             ON CONFLICT (memory) DO UPDATE SET seen_at = now_ms()",
        )
        .bind(saturating_i64(memory))
        .execute(&mut change.tx)
        .await?;
        query("DELETE FROM gpus WHERE seen_at <= now_ms() - $1")
            .bind((LEASES_WITHOUT_GPU * self.lease).as_millis() as i64)
            .execute(&mut change.tx)
            .await?;
        change.commit().await
    }

    /// The memory of the largest GPU that any worker has.
    pub async fn largest_gpu(&self) -> Result<Option<u64>> {
        let largest: Option<i64> =
            query_scalar("SELECT max(memory) FROM gpus WHERE seen_at > now_ms() - $1")
                .bind(self.lease.as_millis() as i64)
                .fetch_one(&self.db.lookups)
                .await?;
        Ok(largest.map(|memory| memory as u64))
    }

    /// Whether any task for a GPU is queued.
    pub async fn has_gpu_task(&self) -> Result<bool> {
        let task = query("SELECT 1 FROM tasks WHERE state = 'queued' AND gpu_memory > 0 LIMIT 1");
        Ok(task.fetch_optional(&self.db.lookups).await?.is_some())
    }

    /// Puts back a task for which the GPU had no free memory. If this was the job's first claim,
    /// the job is reset to never having started, so that its wait does not count against
    /// `max_seconds`.
    pub async fn unclaim(&self, claim: &Claim) -> Result<()> {
        self.release(claim).await?;
        let mut change = self.change_with(Flush::Later).await?;
        if claim.is_first && change.try_lock_job(&claim.job.id).await?.is_some() {
            query(
                "UPDATE jobs SET started_at = NULL, attempts = 0
                 WHERE id = $1 AND status = 'queued' AND runs_finished = 0",
            )
            .bind(&claim.job.id)
            .execute(&mut change.tx)
            .await?;
        }
        change.commit().await
    }

    /// The memory and the GPU memory that the oldest queued task needs, among those whose memory is
    /// within `capacity`.
    pub async fn oldest_task(&self, capacity: u64) -> Result<Option<(u64, u64)>> {
        let task: Option<(i64, i64)> = query_as(
            "SELECT memory, gpu_memory FROM tasks
             WHERE state = 'queued' AND memory <= $1 ORDER BY seq LIMIT 1",
        )
        .bind(saturating_i64(capacity))
        .fetch_optional(&self.db.lookups)
        .await?;
        Ok(task.map(|(memory, gpu_memory)| (memory as u64, gpu_memory as u64)))
    }

    /// Moves all the current tasks of the claim's job to the CPU. This takes effect when each is
    /// next claimed.
    pub async fn move_to_cpu(&self, claim: &Claim) -> Result<()> {
        let Some((mut change, job)) = self.change_as_claimant(claim, Flush::Later).await? else {
            return Ok(());
        };
        query("UPDATE tasks SET gpu_memory = 0 WHERE job_id = $1 AND gpu_memory > 0")
            .bind(&job.id)
            .execute(&mut change.tx)
            .await?;
        change.commit().await
    }
}
