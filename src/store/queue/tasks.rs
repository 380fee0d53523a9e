//! Queues tasks, and puts back those whose workers have been lost.

use std::ops::Range;

use sqlx::{query, query_as, query_scalar};

use super::claims::MAX_CRASHES;
use super::ending::Ending;
use crate::factorize::Cost;
use crate::store::change::Change;
use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::job_record::{JobError, JobRecord, Status};
use crate::store::signals::Signal;

impl Store {
    /// Puts back in the queue the tasks whose leases end within `milliseconds` from now, and counts
    /// a crash for each. `held` has the tokens of the tasks that this process is still running,
    /// which are spared.
    pub async fn expire_leases(&self, milliseconds: i64, held: &[String]) -> Result<()> {
        self.with_reserve(|| self.requeue_lost(milliseconds, held)).await
    }

    async fn requeue_lost(&self, milliseconds: i64, held: &[String]) -> Result<()> {
        let ended: Vec<(String, String, i64)> = query_as(
            "SELECT job_id, token, number FROM tasks
             WHERE state = 'running' AND lease_until - now_ms() < $1",
        )
        .bind(milliseconds)
        .fetch_all(&self.db.lookups)
        .await?;
        for (id, token, number) in ended {
            if held.contains(&token) {
                continue;
            }
            let mut change = self.change().await?;
            // The worker claims nothing until this returns, so a locked job is left for the next
            // call instead of being waited for.
            let Some(job) = change.try_lock_job(&id).await? else { continue };
            let crashes: Option<i64> = query_scalar(
                "UPDATE tasks SET state = 'queued', token = NULL, lease_until = NULL,
                     losses = losses + 1, crashes = crashes + 1
                 WHERE seq = (SELECT seq FROM tasks WHERE job_id = $1 AND token = $2
                     AND lease_until - now_ms() < $3 FOR UPDATE SKIP LOCKED)
                 RETURNING crashes",
            )
            .bind(&id)
            .bind(token)
            .bind(milliseconds)
            .fetch_optional(&mut change.tx)
            .await?;
            let Some(crashes) = crashes else { continue };
            change.copy_progress_to_job(&id, number).await?;
            match crashes >= MAX_CRASHES {
                true => change.end_job(&job, &mut crashed(&job)).await?,
                false => change.after_requeue(&job).await?,
            }
            change.commit().await?;
            tracing::warn!(id, "a job's worker was lost");
        }
        Ok(())
    }
}

fn crashed(job: &JobRecord) -> Ending {
    if job.cancel_requested {
        return Ending::with_status(Status::Cancelled);
    }
    let detail = format!(
        "the process that ran this job died or stopped answering {MAX_CRASHES} times. It was most likely \
         killed for lack of memory: lower the rank, or give the service more."
    );
    Ending::failure(JobError { code: "crashed".into(), detail })
}

impl Change<'_> {
    pub async fn queue_runs(
        &mut self,
        job: &JobRecord,
        numbers: Range<i64>,
        cost: Cost,
    ) -> Result<()> {
        query(
            "WITH RECURSIVE numbers (n) AS (
                 SELECT CAST($2 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < $3)
             INSERT INTO tasks (job_id, number, cost, memory, owner, gpu_memory, needs_gpu)
             SELECT $1, n, $4, $5, $6, $7, $8 FROM numbers ORDER BY n",
        )
        .bind(&job.id)
        .bind(numbers.start)
        .bind(numbers.end)
        .bind(cost.milliseconds as i64)
        .bind(cost.bytes as i64)
        .bind(&job.owner)
        .bind(cost.gpu_bytes as i64)
        .bind(i64::from(cost.needs_gpu))
        .execute(&mut self.tx)
        .await?;
        self.signal(Signal::Work);
        Ok(())
    }

    /// Updates the job after one of its tasks has gone back to the queue.
    pub async fn after_requeue(&mut self, job: &JobRecord) -> Result<()> {
        query(
            "UPDATE jobs SET status = 'queued' WHERE id = $1
             AND NOT EXISTS (SELECT 1 FROM tasks WHERE job_id = $1 AND state = 'running')",
        )
        .bind(&job.id)
        .execute(&mut self.tx)
        .await?;
        if job.cancel_requested {
            self.end_queued_runs(job).await?;
        }
        self.signal(Signal::Work);
        self.conclude_if_done(job).await
    }

    /// Ends the job's queued runs. One that has a checkpoint counts as done with that outcome, and
    /// the others are deleted.
    pub async fn end_queued_runs(&mut self, job: &JobRecord) -> Result<()> {
        for text in [
            "UPDATE tasks SET state = 'done'
             WHERE job_id = $1 AND state = 'queued' AND outcome IS NOT NULL AND number < $2",
            "DELETE FROM tasks WHERE job_id = $1 AND state = 'queued' AND number < $2",
        ] {
            query(text).bind(&job.id).bind(job.runs).execute(&mut self.tx).await?;
        }
        Ok(())
    }

    /// Once none of the job's tasks is queued or running, queues the task that concludes the round.
    /// If no run was done, there is nothing to conclude, and the job ends as cancelled.
    pub async fn conclude_if_done(&mut self, job: &JobRecord) -> Result<()> {
        self.signal(Signal::Job(job.id.clone()));
        let open = query(
            "SELECT 1 FROM tasks WHERE job_id = $1 AND state IN ('queued', 'running') LIMIT 1",
        );
        if open.bind(&job.id).fetch_optional(&mut self.tx).await?.is_some() {
            return Ok(());
        }
        let done = query("SELECT 1 FROM tasks WHERE job_id = $1 LIMIT 1");
        if done.bind(&job.id).fetch_optional(&mut self.tx).await?.is_none() {
            return self.end_job(job, &mut Ending::with_status(Status::Cancelled)).await;
        }
        // The negative `seq` puts this task at the front of the queue.
        query(
            "INSERT INTO tasks (seq, job_id, number, cost, memory, owner)
             SELECT -seq, id, runs, 0, memory_to_end, owner FROM jobs WHERE id = $1",
        )
        .bind(&job.id)
        .execute(&mut self.tx)
        .await?;
        self.signal(Signal::Work);
        Ok(())
    }
}
