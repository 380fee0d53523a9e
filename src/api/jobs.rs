//! `/jobs`: submit, look up, list, cancel and delete.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::download::{DownloadOptions, json};
use super::extract::{IdempotencyKey, Wait, paging};
use crate::jobs::{Error, Fields, Job, Service, Submission};
use crate::store::{JobFilter, Status};

#[derive(Serialize, ToSchema)]
pub struct JobList {
    items: Vec<Job>,
    /// Pass as `cursor` for the next page. Null on the last.
    next_cursor: Option<String>,
}

/// Submit a job
///
/// Send JSON, a multipart form, or a raw file with the parameters in the query. The names are the
/// same in each, and a file's format is detected from its content.
#[utoipa::path(post, path = "/jobs", tag = "jobs",
    params(
        ("Prefer" = Option<String>, Header, description = "`wait=N`: hold the answer until the job ends, for up to N seconds (600 at most)"),
        ("Idempotency-Key" = Option<String>, Header, description = "The same key and request give the same job, for as long as it is kept"),
    ),
    responses(
        (status = 202, description = "Accepted", body = Job, headers(("Location" = String))),
        (status = 200, description = "The job ended within the wait", body = Job, headers(("Location" = String))),
    ))]
pub async fn submit_job(
    service: Service,
    Wait(wait): Wait,
    IdempotencyKey(key): IdempotencyKey,
    submission: Submission,
) -> Result<impl IntoResponse, Error> {
    let mut job = service.submit(submission, key).await?;
    if !wait.is_zero() {
        // The job has been accepted, and the client must learn its id whatever happens next.
        job = service.wait(&job.id, wait).await.unwrap_or(job);
    }
    let status = if job.status.is_final() && !wait.is_zero() {
        StatusCode::OK
    } else {
        StatusCode::ACCEPTED
    };
    Ok((status, [(LOCATION, job.links.this.clone())], Json(job)))
}

/// List jobs, newest first
#[utoipa::path(get, path = "/jobs", tag = "jobs",
    params(
        ("status" = Option<Status>, Query),
        ("name" = Option<String>, Query, description = "Only the jobs of exactly this name"),
        ("owner" = Option<String>, Query, description = "For an administrator: only the jobs of this owner"),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "Default 50"),
        ("cursor" = Option<String>, Query, description = "The `next_cursor` of the page before"),
    ),
    responses((status = 200, description = "A page of jobs", body = JobList)))]
pub async fn list_jobs(
    service: Service,
    mut query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    let filter = JobFilter {
        status: query.choice("status")?,
        name: query.text("name")?,
        owner: query.text("owner")?,
    };
    let (before, limit) = paging(&mut query)?;
    query.finish()?;
    let list = service.jobs(filter, before, limit).await?.map(|page| JobList {
        items: page.items,
        next_cursor: page.next.map(|seq| seq.to_string()),
    });
    json(list, &options).await
}

/// Get a job
#[utoipa::path(get, path = "/jobs/{id}", tag = "jobs",
    params(
        ("id" = String, Path),
        ("Prefer" = Option<String>, Header, description = "`wait=N`: hold the answer until the job ends, for up to N seconds (600 at most)"),
    ),
    responses((status = 200, description = "The job", body = Job)))]
pub async fn get_job(
    service: Service,
    Path(id): Path<String>,
    Wait(wait): Wait,
) -> Result<Json<Job>, Error> {
    Ok(Json(service.wait(&id, wait).await?))
}

/// Cancel a job
///
/// The job stays, with its best factors so far. A job that has ended is not changed.
#[utoipa::path(post, path = "/jobs/{id}/cancel", tag = "jobs", params(("id" = String, Path)),
    responses(
        (status = 200, description = "The job has ended", body = Job),
        (status = 202, description = "The job is still stopping", body = Job),
    ))]
pub async fn cancel_job(
    service: Service,
    Path(id): Path<String>,
) -> Result<impl IntoResponse, Error> {
    let job = service.cancel(&id).await?;
    Ok((if job.status.is_final() { StatusCode::OK } else { StatusCode::ACCEPTED }, Json(job)))
}

/// Delete a job
///
/// Stops it, and removes it with its factors, its trace and the matrices that came with it.
#[utoipa::path(delete, path = "/jobs/{id}", tag = "jobs", params(("id" = String, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_job(service: Service, Path(id): Path<String>) -> Result<StatusCode, Error> {
    service.delete(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}
