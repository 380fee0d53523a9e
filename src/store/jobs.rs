//! Job rows, as the API creates, reads and ends them.

use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::{MatrixInfo, Page, Result, Staged, Store, StoreError, Transaction, json, new_id, now};
use crate::choice::choice;
use crate::warning::Warning;

choice! {
    pub enum Status { Queued, Running, Succeeded, Failed, Cancelled }
}

impl Status {
    pub fn is_final(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }
}

/// A job's row. `params`, `matrix`, `progress`, `result`, `warnings` and `error` are JSON.
#[derive(Clone, Debug)]
pub struct JobRecord {
    pub id: String,
    pub name: Option<String>,
    pub status: Status,
    pub params: String,
    pub matrix: String,
    pub progress: Option<String>,
    pub result: Option<String>,
    pub warnings: String,
    pub error: Option<String>,
    pub attempts: i64,
    pub cancel_requested: bool,
    pub created_at: i64,
    pub started_at: Option<i64>,
    pub finished_at: Option<i64>,
}

impl JobRecord {
    pub(super) fn from_row(row: &SqliteRow) -> Result<Self> {
        let status: String = row.try_get("status")?;
        Ok(Self {
            id: row.try_get("id")?,
            name: row.try_get("name")?,
            status: serde_json::from_value(status.into())?,
            params: row.try_get("params")?,
            matrix: row.try_get("matrix")?,
            progress: row.try_get("progress")?,
            result: row.try_get("result")?,
            warnings: row.try_get("warnings")?,
            error: row.try_get("error")?,
            attempts: row.try_get("attempts")?,
            cancel_requested: row.try_get("cancel_requested")?,
            created_at: row.try_get("created_at")?,
            started_at: row.try_get("started_at")?,
            finished_at: row.try_get("finished_at")?,
        })
    }
}

pub struct NewJob {
    pub name: Option<String>,
    /// JSON.
    pub params: String,
    pub matrix: MatrixInfo,
    pub warnings: Vec<Warning>,
    /// The role and the matrix id of every input.
    pub inputs: Vec<(String, String)>,
    /// Those of the inputs that came with the request.
    pub uploads: Vec<Staged>,
}

impl Store {
    pub async fn insert_job(&self, mut job: NewJob) -> Result<JobRecord> {
        let mut tx = self.begin().await?;
        let rows = sqlx::query(
            "INSERT INTO jobs (id, name, status, params, matrix, warnings, created_at)
             VALUES ($1, $2, 'queued', $3, $4, $5, $6) RETURNING *",
        )
        .bind(new_id())
        .bind(&job.name)
        .bind(&job.params)
        .bind(json(&job.matrix))
        .bind(json(&job.warnings))
        .bind(now())
        .fetch_all(&mut *tx)
        .await?;
        let record = JobRecord::from_row(&rows[0])?;
        for upload in &job.uploads {
            upload.insert(&mut tx, "attached").await?;
        }
        for (role, matrix_id) in &job.inputs {
            link(&mut tx, &record.id, role, matrix_id).await?;
        }
        job.uploads.iter_mut().for_each(Staged::keep);
        tx.commit().await?;
        self.signals.work_arrived();
        Ok(record)
    }

    pub async fn job(&self, id: &str) -> Result<Option<JobRecord>> {
        let query = sqlx::query("SELECT * FROM jobs WHERE id = $1").bind(id);
        query.fetch_optional(&self.readers).await?.as_ref().map(JobRecord::from_row).transpose()
    }

    pub async fn jobs(
        &self,
        status: Option<Status>,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Page<JobRecord>> {
        // Two statements, so that each can use its own index.
        let sql = match status {
            Some(_) => {
                "SELECT * FROM jobs WHERE seq < $1 AND status = $3 ORDER BY seq DESC LIMIT $2"
            }
            None => "SELECT * FROM jobs WHERE seq < $1 ORDER BY seq DESC LIMIT $2",
        };
        let mut query =
            sqlx::query(sql).bind(before.unwrap_or(i64::MAX)).bind(i64::from(limit) + 1);
        if let Some(status) = status {
            query = query.bind(status.to_string());
        }
        let rows = query.fetch_all(&self.readers).await?;
        let records = rows.iter().map(|row| Ok((row.try_get("seq")?, JobRecord::from_row(row)?)));
        Ok(Page::of(records.collect::<Result<_>>()?, limit))
    }

    /// The id of the matrix that has this role in this job.
    pub async fn job_matrix(&self, job_id: &str, role: &str) -> Result<Option<String>> {
        let query = "SELECT matrix_id FROM job_matrices WHERE job_id = $1 AND role = $2";
        Ok(sqlx::query_scalar(query).bind(job_id).bind(role).fetch_optional(&self.readers).await?)
    }

    /// Ends a queued job at once, and asks the worker of a running one to stop.
    pub async fn cancel_job(&self, id: &str) -> Result<()> {
        sqlx::query(
            "UPDATE jobs SET cancel_requested = TRUE,
                 finished_at = CASE status WHEN 'queued' THEN $2 END,
                 status = CASE status WHEN 'queued' THEN 'cancelled' ELSE status END
             WHERE id = $1 AND status IN ('queued', 'running')",
        )
        .bind(id)
        .bind(now())
        .execute(&self.writer)
        .await?;
        self.signals.job_changed(id);
        Ok(())
    }

    /// Removes a job with its trace, and the matrices that only it uses. False if there is none.
    pub async fn delete_job(&self, id: &str) -> Result<bool> {
        let mut tx = self.begin().await?;
        let matrices = sqlx::query_scalar("SELECT matrix_id FROM job_matrices WHERE job_id = $1");
        let matrices = matrices.bind(id).fetch_all(&mut *tx).await?;
        let deleted =
            sqlx::query("DELETE FROM jobs WHERE id = $1").bind(id).execute(&mut *tx).await?;
        self.commit_and_collect(tx, matrices).await?;
        self.signals.job_changed(id);
        Ok(deleted.rows_affected() > 0)
    }
}

pub(super) async fn link(
    tx: &mut Transaction,
    job_id: &str,
    role: &str,
    matrix_id: &str,
) -> Result<()> {
    let linked = sqlx::query(
        "INSERT INTO job_matrices (job_id, role, matrix_id)
         SELECT $1, $2, id FROM matrices WHERE id = $3 AND state <> 'deleted'",
    );
    match linked.bind(job_id).bind(role).bind(matrix_id).execute(&mut **tx).await?.rows_affected() {
        0 => Err(StoreError::MatrixGone(matrix_id.to_owned())),
        _ => Ok(()),
    }
}
