//! Job rows, as workers claim, advance and finish them.

use super::jobs::link;
use super::{JobRecord, Result, Staged, Status, Store, json, now, trace};
use crate::factorize::{FitResult, TracePoint};
use crate::warning::Warning;

/// A running job. A worker's writes count only while the job is still on this attempt.
pub struct Claim {
    pub job: JobRecord,
}

/// Everything that is written, in one transaction, when a job ends.
pub struct Ending {
    pub status: Status,
    pub result: Option<FitResult>,
    pub warnings: Vec<Warning>,
    /// JSON.
    pub error: Option<String>,
    /// Points that have not been recorded yet.
    pub trace: Vec<TracePoint>,
    /// Each with its role.
    pub factors: Vec<(&'static str, Staged)>,
}

impl Store {
    /// Takes the oldest queued job.
    pub async fn claim(&self) -> Result<Option<Claim>> {
        let rows = sqlx::query(
            "UPDATE jobs SET status = 'running', attempts = attempts + 1, started_at = $1
             WHERE seq = (SELECT min(seq) FROM jobs WHERE status = 'queued') RETURNING *",
        );
        // Only running the statement to its end commits it.
        let rows = rows.bind(now()).fetch_all(&self.writer).await?;
        let job = rows.first().map(JobRecord::from_row).transpose()?;
        Ok(job.inspect(|job| self.signals.job_changed(&job.id)).map(|job| Claim { job }))
    }

    /// Adds to a running job's trace. The last point becomes its progress.
    pub async fn record_progress(&self, claim: &Claim, points: &[TracePoint]) -> Result<()> {
        let mut tx = self.begin().await?;
        let updated = sqlx::query(
            "UPDATE jobs SET progress = $3 WHERE id = $1 AND attempts = $2 AND status = 'running'",
        )
        .bind(&claim.job.id)
        .bind(claim.job.attempts)
        .bind(points.last().map(json));
        if updated.execute(&mut *tx).await?.rows_affected() > 0 {
            trace::append(&mut tx, &claim.job.id, points).await?;
            tx.commit().await?;
            self.signals.job_changed(&claim.job.id);
        }
        Ok(())
    }

    /// Does nothing if the job has been deleted meanwhile.
    pub async fn finish(&self, claim: &Claim, mut ending: Ending) -> Result<()> {
        let id = &claim.job.id;
        let mut tx = self.begin().await?;
        let updated = sqlx::query(
            "UPDATE jobs SET status = $3, progress = coalesce($4, progress), result = $5,
                 warnings = $6, error = $7, finished_at = $8
             WHERE id = $1 AND attempts = $2 AND status = 'running'",
        )
        .bind(id)
        .bind(claim.job.attempts)
        .bind(ending.status.to_string())
        .bind(ending.trace.last().map(json))
        .bind(ending.result.as_ref().map(json))
        .bind(json(&ending.warnings))
        .bind(&ending.error)
        .bind(now());
        if updated.execute(&mut *tx).await?.rows_affected() == 0 {
            return Ok(());
        }
        trace::append(&mut tx, id, &ending.trace).await?;
        for (role, factor) in &ending.factors {
            factor.insert(&mut tx, "attached").await?;
            link(&mut tx, id, role, &factor.info.id).await?;
        }
        ending.factors.iter_mut().for_each(|(_, factor)| factor.keep());
        tx.commit().await?;
        self.signals.job_changed(id);
        Ok(())
    }

    /// Puts the jobs that the last process left running back in the queue, to start afresh.
    pub(super) async fn recover(&self) -> Result<()> {
        let mut tx = self.begin().await?;
        let cancelled = "UPDATE jobs SET status = 'cancelled', finished_at = $1
                         WHERE status = 'running' AND cancel_requested";
        sqlx::query(cancelled).bind(now()).execute(&mut *tx).await?;
        for statement in [
            "DELETE FROM trace_batches WHERE job_id IN (SELECT id FROM jobs WHERE status = 'running')",
            "UPDATE jobs SET status = 'queued', progress = NULL, started_at = NULL
             WHERE status = 'running'",
        ] {
            sqlx::query(statement).execute(&mut *tx).await?;
        }
        Ok(tx.commit().await?)
    }
}
