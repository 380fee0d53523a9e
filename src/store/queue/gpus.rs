//! What the processes of an installation know of one another's GPUs, and the tasks that wait for one.

use sqlx::{query, query_as, query_scalar};

use super::claims::{Claim, LEASES_WITHOUT_GPU, signed};
use crate::store::database::Flush;
use crate::store::error::Result;
use crate::store::handle::Store;

impl Store {
    /// Says that a worker has a GPU with this much memory. That holds for the length of a lease.
    pub async fn report_gpu(&self, memory: u64) -> Result<()> {
        let mut change = self.change_with(Flush::Later).await?;
        query(
            "INSERT INTO gpus (memory, seen_at) VALUES ($1, now_ms())
             ON CONFLICT (memory) DO UPDATE SET seen_at = now_ms()",
        )
        .bind(signed(memory))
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

    /// Whether any task waits that a GPU should take.
    pub async fn has_gpu_task(&self) -> Result<bool> {
        let task = query("SELECT 1 FROM tasks WHERE state = 'queued' AND gpu_memory > 0 LIMIT 1");
        Ok(task.fetch_optional(&self.db.lookups).await?.is_some())
    }

    /// Gives back a task that has found no room on a GPU. If nothing else of its job has begun, that
    /// counts as never started, since its `max_seconds` would run from then.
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

    /// Of the oldest queued task within this `capacity`: its memory, and what it needs on a GPU.
    pub async fn oldest_task(&self, capacity: u64) -> Result<Option<(u64, u64)>> {
        let task: Option<(i64, i64)> = query_as(
            "SELECT memory, gpu_memory FROM tasks
             WHERE state = 'queued' AND memory <= $1 ORDER BY seq LIMIT 1",
        )
        .bind(signed(capacity))
        .fetch_optional(&self.db.lookups)
        .await?;
        Ok(task.map(|(memory, gpu_memory)| (memory as u64, gpu_memory as u64)))
    }

    /// Leaves all runs of this round of the claim's job to the CPU, once they are next claimed.
    pub async fn move_to_cpu(&self, claim: &Claim) -> Result<()> {
        let Some((mut change, job)) = self.fenced(claim, Flush::Later).await? else {
            return Ok(());
        };
        query("UPDATE tasks SET gpu_memory = 0 WHERE job_id = $1 AND gpu_memory > 0")
            .bind(&job.id)
            .execute(&mut change.tx)
            .await?;
        change.commit().await
    }
}
