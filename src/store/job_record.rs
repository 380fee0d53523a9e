//! A job's row.

use serde::{Deserialize, Serialize};
use sqlx::any::AnyRow;
use sqlx::{FromRow, Row};
use utoipa::ToSchema;

use crate::choice::choice;

/// Selects jobs as clients see them. `latest` is the progress of the running task that has reported
/// last, or else the progress in the job's own row.
pub(super) const SELECT_JOBS: &str = "SELECT *, coalesce(
        (SELECT progress FROM tasks WHERE job_id = jobs.id AND state = 'running'
            AND progress IS NOT NULL ORDER BY lease_until DESC LIMIT 1), progress) AS latest
    FROM jobs";

choice! {
    pub enum Status { Queued, Running, Succeeded, Failed, Cancelled }
}

impl Status {
    pub fn is_final(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }

    pub(super) fn from_column(name: &str) -> sqlx::Result<Self> {
        serde_json::from_value(name.into()).map_err(|error| sqlx::Error::Decode(error.into()))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct JobError {
    pub code: String,
    pub detail: String,
}

/// A job's row. `params`, `matrix`, `rounds`, `progress`, `result`, `warnings`, `error` and `callback`
/// are JSON.
#[derive(Clone, Debug)]
pub struct JobRecord {
    pub id: String,
    /// The owner's id, as in [`super::Owner::id`].
    pub owner: String,
    pub name: Option<String>,
    pub status: Status,
    pub params: String,
    pub matrix: String,
    pub rounds: String,
    pub progress: Option<String>,
    pub result: Option<String>,
    pub warnings: String,
    pub error: Option<String>,
    pub callback: Option<String>,
    pub callback_due_at: Option<i64>,
    pub attempts: i64,
    pub cancel_requested: bool,
    pub runs: i64,
    pub runs_finished: i64,
    pub request_digest: Option<String>,
    pub created_at: i64,
    pub started_at: Option<i64>,
    pub finished_at: Option<i64>,
}

impl FromRow<'_, AnyRow> for JobRecord {
    fn from_row(row: &AnyRow) -> sqlx::Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            owner: row.try_get("owner")?,
            name: row.try_get("name")?,
            status: Status::from_column(row.try_get("status")?)?,
            params: row.try_get("params")?,
            matrix: row.try_get("matrix")?,
            rounds: row.try_get("rounds")?,
            progress: row.try_get("latest").or_else(|_| row.try_get("progress"))?,
            result: row.try_get("result")?,
            warnings: row.try_get("warnings")?,
            error: row.try_get("error")?,
            callback: row.try_get("callback")?,
            callback_due_at: row.try_get("callback_due_at")?,
            attempts: row.try_get("attempts")?,
            cancel_requested: row.try_get::<i64, _>("cancel_requested")? != 0,
            runs: row.try_get("runs")?,
            runs_finished: row.try_get("runs_finished")?,
            request_digest: row.try_get("request_digest")?,
            created_at: row.try_get("created_at")?,
            started_at: row.try_get("started_at")?,
            finished_at: row.try_get("finished_at")?,
        })
    }
}
