//! A job as clients see it.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::callback::Callback;
use super::error::Error;
use super::params::Params;
use super::plan::Plan;
use super::prefix::Prefix;
use crate::factorize::FitResult;
use crate::store::{JobError, JobRecord, MatrixInfo, Owner, Status, StoreError, timestamp};
use crate::study::{Round, Stage};
use crate::warning::Warning;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Job {
    pub id: String,
    pub name: Option<String>,
    /// The owner's name in NMF_API_KEYS_FILE, if there is one.
    pub owner: Option<String>,
    pub status: Status,
    pub params: Params,
    /// Only the parameters that were given and that differ from their defaults. Posting them
    /// repeats the run, as posting `params` does. Null for a job that the first release has stored.
    #[schema(value_type = Option<Object>)]
    pub request: Option<Value>,
    /// Describes V. Until a job's `source` has been read, this holds only a name, which is that
    /// URL.
    pub matrix: MatrixInfo,
    /// Whether V stays on the disk, because it does not fit in memory or because `stream` was set.
    pub streamed: bool,
    /// Null until the job has reported its first progress.
    pub progress: Option<Progress>,
    /// Present once there are factors.
    pub result: Option<FitResult>,
    pub warnings: Vec<Warning>,
    /// Why a `failed` job failed.
    pub error: Option<JobError>,
    /// The state of the callback. Null if the job has no `callback_url`, and in the copy of the job
    /// that is posted to that URL.
    pub callback: Option<Callback>,
    /// 1 once the job has begun, and one more for each worker that was lost while running it.
    pub attempts: i64,
    #[schema(format = DateTime)]
    pub created_at: String,
    #[schema(format = DateTime)]
    pub started_at: Option<String>,
    #[schema(format = DateTime)]
    pub finished_at: Option<String>,
    pub links: Links,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Progress {
    pub iteration: u64,
    pub relative_error: f64,
    pub seconds: f64,
    /// The number of runs that have been queued so far, which grows with each stage. With several
    /// runs, `iteration`, `relative_error` and `seconds` are those of the latest.
    #[serde(default)]
    #[schema(required)]
    pub runs: i64,
    #[serde(default)]
    #[schema(required)]
    pub runs_finished: i64,
    /// Null for a job of one run.
    #[serde(default)]
    pub stage: Option<Stage>,
    /// While a `source` is being read, the share of it that has been read, from 0 to 1. Nothing is
    /// fitted yet, so `relative_error` is 1.
    #[serde(default)]
    pub read: Option<f64>,
}

impl Progress {
    pub fn of_reading(share: f64) -> Self {
        Self {
            iteration: 0,
            relative_error: 1.0,
            seconds: 0.0,
            runs: 0,
            runs_finished: 0,
            stage: None,
            read: Some(share),
        }
    }
}

/// Paths on this service, under any `X-Forwarded-Prefix`.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Links {
    #[serde(rename = "self")]
    pub this: String,
    pub w: String,
    pub h: String,
    pub trace: String,
    pub events: String,
    pub components: String,
    pub bundle: String,
    pub survey: String,
    pub diagnostics: String,
    pub matrix: String,
    pub cancel: String,
}

#[derive(Deserialize)]
struct StoredParams {
    #[serde(flatten)]
    params: Params,
    request: Option<Value>,
}

impl Job {
    /// The job's plan. This fails until the job's `source` has been read.
    pub(super) fn plan(&self) -> Result<Plan, Error> {
        Plan::of_stored(&self.params)
    }

    pub fn new(record: JobRecord, prefix: &Prefix) -> Result<Self, StoreError> {
        fn parse<T: DeserializeOwned>(json: Option<String>) -> serde_json::Result<T> {
            serde_json::from_str(json.as_deref().unwrap_or("null"))
        }
        let path = |tail: &str| format!("{prefix}/jobs/{}{tail}", record.id);
        let (StoredParams { params, request }, rounds): (_, Vec<Round>) =
            (parse(Some(record.params))?, parse(Some(record.rounds))?);
        let stage = Plan::of_stored(&params).ok().and_then(|plan| plan.study.stage(&rounds));
        Ok(Self {
            links: Links {
                this: path(""),
                w: path("/w"),
                h: path("/h"),
                trace: path("/trace"),
                events: path("/events"),
                components: path("/components"),
                bundle: path("/bundle"),
                survey: path("/survey"),
                diagnostics: path("/diagnostics"),
                matrix: path("/matrix"),
                cancel: path("/cancel"),
            },
            id: record.id,
            name: record.name,
            owner: Owner::name_of(&record.owner).map(String::from),
            status: record.status,
            streamed: params.request().stream,
            params,
            request,
            matrix: parse(Some(record.matrix))?,
            progress: parse::<Option<Progress>>(record.progress)?.map(|progress| Progress {
                runs: record.runs,
                runs_finished: record.runs_finished,
                stage,
                ..progress
            }),
            result: parse(record.result)?,
            warnings: parse(Some(record.warnings))?,
            error: parse(record.error)?,
            callback: parse::<Option<Callback>>(record.callback)?.map(|callback| Callback {
                next_attempt_at: record.callback_due_at.map(timestamp),
                ..callback
            }),
            attempts: record.attempts,
            created_at: timestamp(record.created_at),
            started_at: record.started_at.map(timestamp),
            finished_at: record.finished_at.map(timestamp),
        })
    }
}
