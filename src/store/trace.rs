//! A job's convergence trace.

use sqlx::{query, query_scalar};

use super::blocking::blocking;
use super::change::Change;
use super::error::Result;
use super::handle::Store;
use super::signals::Signal;
use super::values::json;
use crate::factorize::TracePoint;

impl Change<'_> {
    /// Appends to a run's trace, and makes the last point the job's progress. The change must hold
    /// the job's lock.
    pub(super) async fn add_trace(
        &mut self,
        job_id: &str,
        run: i64,
        points: &[TracePoint],
    ) -> Result<()> {
        let Some(last) = points.last() else { return Ok(()) };
        self.add_batch(job_id, run, points).await?;
        query("UPDATE jobs SET progress = $2 WHERE id = $1")
            .bind(job_id)
            .bind(json(last))
            .execute(&mut self.tx)
            .await?;
        Ok(())
    }

    /// Copies a task's progress to its job, so that the job still shows it once the task has
    /// stopped running.
    pub(super) async fn copy_progress_to_job(&mut self, job_id: &str, run: i64) -> Result<()> {
        query(
            "UPDATE jobs SET progress = coalesce(
                 (SELECT progress FROM tasks WHERE job_id = $1 AND number = $2), progress)
             WHERE id = $1",
        )
        .bind(job_id)
        .bind(run)
        .execute(&mut self.tx)
        .await?;
        Ok(())
    }

    /// Appends to a run's trace. This does not need the job's lock.
    pub(super) async fn add_batch(
        &mut self,
        job_id: &str,
        run: i64,
        points: &[TracePoint],
    ) -> Result<()> {
        let Some(last) = points.last() else { return Ok(()) };
        query(
            "INSERT INTO trace_batches (job_id, run, last_iteration, points)
             VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
        )
        .bind(job_id)
        .bind(run)
        .bind(last.iteration as i64)
        .bind(json(&points))
        .execute(&mut self.tx)
        .await?;
        self.signal(Signal::Job(job_id.to_owned()));
        Ok(())
    }

    /// Deletes the batches of a run that end at `iteration` or later. A batch never spans a
    /// checkpoint, so resuming from one loses none of the points before it.
    pub(super) async fn delete_trace_from(
        &mut self,
        job_id: &str,
        run: i64,
        iteration: u64,
    ) -> Result<()> {
        query("DELETE FROM trace_batches WHERE job_id = $1 AND run = $2 AND last_iteration >= $3")
            .bind(job_id)
            .bind(run)
            .bind(iteration as i64)
            .execute(&mut self.tx)
            .await?;
        Ok(())
    }
}

impl Store {
    /// How many bytes of text [`Self::trace`] would read, so that memory can be reserved first.
    pub async fn bytes_of_trace(&self, job_id: &str, after: Option<i64>) -> Result<u64> {
        let sum = query_scalar(
            "SELECT sum(octet_length(points)) FROM trace_batches
             JOIN jobs ON id = job_id AND run = shown_run
             WHERE job_id = $1 AND last_iteration > $2",
        );
        self.sum(sum.bind(job_id).bind(after.unwrap_or(-1))).await
    }

    pub async fn trace(&self, job_id: &str, after: Option<i64>) -> Result<Vec<TracePoint>> {
        let mut last = after.unwrap_or(-1);
        let batches: Vec<String> = query_scalar(
            "SELECT points FROM trace_batches JOIN jobs ON id = job_id AND run = shown_run
             WHERE job_id = $1 AND owner = coalesce($2, owner) AND last_iteration > $3
             ORDER BY last_iteration",
        )
        .bind(job_id)
        .bind(self.owner.filter())
        .bind(last)
        .fetch_all(&self.db.scans)
        .await?;
        blocking(move || {
            let mut points = Vec::new();
            for batch in batches {
                // Batches can overlap, because a commit that was reported as failed may have
                // happened, and its points were then written again.
                for point in serde_json::from_str::<Vec<TracePoint>>(&batch)? {
                    if point.iteration as i64 > last {
                        last = point.iteration as i64;
                        points.push(point);
                    }
                }
            }
            Ok(points)
        })
        .await
    }
}
