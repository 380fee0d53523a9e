//! What is written when a job ends.

use sqlx::{query, query_scalar};

use super::factors::{FACTORS, role};
use crate::factorize::{FitResult, TracePoint};
use crate::store::change::Change;
use crate::store::error::Result;
use crate::store::job_record::{JobError, JobRecord, Status};
use crate::store::matrices::Staged;
use crate::store::signals::Signal;
use crate::store::values::json;
use crate::warning::Warning;

/// Everything that is written, in one transaction, when a job ends.
pub struct Ending {
    pub status: Status,
    pub result: Option<FitResult>,
    /// These are added to the warnings from the job's submission.
    pub warnings: Vec<Warning>,
    pub error: Option<JobError>,
    /// The points of the served run's trace that have not been recorded yet.
    pub trace: Vec<TracePoint>,
    pub factors: Served,
    /// Results other than the two factors, each with its role.
    pub extra_matrices: Vec<(String, Staged)>,
    /// The survey of the job's ranks and runs, as JSON.
    pub survey: Option<String>,
}

/// The factors that become the job's result.
pub enum Served {
    Nothing,
    /// A new W and H.
    These(Box<[Staged; 2]>),
    /// The factors that the run with this number has stored already.
    OfRun(i64),
}

impl Ending {
    /// An ending with only a status.
    pub fn with_status(status: Status) -> Self {
        Self {
            status,
            result: None,
            warnings: Vec::new(),
            error: None,
            trace: Vec::new(),
            factors: Served::Nothing,
            extra_matrices: Vec::new(),
            survey: None,
        }
    }

    pub fn failure(error: JobError) -> Self {
        Self { error: Some(error), ..Self::with_status(Status::Failed) }
    }
}

impl Change<'_> {
    /// Puts a job in its final state, which nothing else does. It deletes the job's tasks, and so
    /// invalidates every claim on them.
    pub async fn end_job(&mut self, job: &JobRecord, ending: &mut Ending) -> Result<()> {
        let id = &job.id;
        query("DELETE FROM tasks WHERE job_id = $1").bind(id).execute(&mut self.tx).await?;
        let shown = if let Served::OfRun(run) = ending.factors { run } else { 0 };
        if let (Served::OfRun(_), Some(last)) = (&ending.factors, ending.trace.last()) {
            // If the result is a run's checkpoint, its recorded trace may go on beyond that point.
            self.delete_trace_from(id, shown, last.iteration + 1).await?;
        }
        self.add_trace(id, shown, &ending.trace).await?;
        let mut warnings: Vec<Warning> = serde_json::from_str(&job.warnings).unwrap_or_default();
        warnings.append(&mut ending.warnings);
        query(
            "UPDATE jobs SET status = $2, result = $3, warnings = $4, error = $5, shown_run = $6,
                 runs_finished = runs_finished + $7, finished_at = now_ms(),
                 callback_due_at = CASE WHEN callback IS NOT NULL THEN now_ms() END
             WHERE id = $1",
        )
        .bind(id)
        .bind(ending.status.to_string())
        .bind(ending.result.as_ref().map(json))
        .bind(json(&warnings))
        .bind(ending.error.as_ref().map(json))
        .bind(shown)
        .bind(i64::from(matches!(ending.factors, Served::These(_))))
        .execute(&mut self.tx)
        .await?;
        if job.callback.is_some() {
            self.signal(Signal::Callback);
        }
        if let Some(survey) = &ending.survey {
            query("INSERT INTO surveys (job_id, survey) VALUES ($1, $2)")
                .bind(id)
                .bind(survey)
                .execute(&mut self.tx)
                .await?;
        }
        if job.runs > 1 {
            query("DELETE FROM trace_batches WHERE job_id = $1 AND run <> $2")
                .bind(id)
                .bind(shown)
                .execute(&mut self.tx)
                .await?;
        }
        match &ending.factors {
            Served::Nothing => {}
            Served::These(factors) => self.attach(job, None, factors).await?,
            Served::OfRun(run) => {
                for factor in FACTORS {
                    query("UPDATE job_matrices SET role = $2 WHERE job_id = $1 AND role = $3")
                        .bind(id)
                        .bind(factor)
                        .bind(role(factor, Some(*run)))
                        .execute(&mut self.tx)
                        .await?;
                }
            }
        }
        for (role, staged) in &ending.extra_matrices {
            self.insert_matrix(staged, &job.owner, "attached").await?;
            self.link(id, role, &staged.info.id, true).await?;
        }
        let of_runs = query_scalar(
            "DELETE FROM job_matrices WHERE job_id = $1 AND role LIKE '_/%' RETURNING matrix_id",
        );
        self.release(of_runs.bind(id)).await?;
        self.signal(Signal::Job(id.clone()));
        Ok(())
    }
}
