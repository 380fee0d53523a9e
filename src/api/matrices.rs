//! `/matrices`: upload once, use in many jobs.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use strum::VariantArray;
use utoipa::ToSchema;

use super::download::{DownloadOptions, download, json};
use super::extract::{negotiate, paging};
use crate::formats::{self, Downloadable, OutputFormat};
use crate::jobs::{Answer, Corner, Error, Fields, Service, Submission};
use crate::store::MatrixInfo;

#[derive(Serialize, ToSchema)]
pub struct MatrixList {
    items: Vec<MatrixInfo>,
    /// Pass as `cursor` for the next page. Null on the last.
    next_cursor: Option<String>,
}

/// Upload a matrix
///
/// Takes the same three kinds of request as `POST /jobs`.
#[utoipa::path(post, path = "/matrices", tag = "matrices",
    responses((status = 201, description = "Stored", body = MatrixInfo, headers(("Location" = String)))))]
pub async fn upload_matrix(
    service: Service,
    submission: Submission,
) -> Result<impl IntoResponse, Error> {
    let info = service.upload(submission).await?;
    Ok((
        StatusCode::CREATED,
        [(LOCATION, format!("{}/matrices/{}", service.prefix, info.id))],
        Json(info),
    ))
}

/// List uploaded matrices, newest first
#[utoipa::path(get, path = "/matrices", tag = "matrices",
    params(
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "Default 50"),
        ("cursor" = Option<String>, Query, description = "The `next_cursor` of the page before"),
    ),
    responses((status = 200, description = "A page of matrices", body = MatrixList)))]
pub async fn list_matrices(
    service: Service,
    mut query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    let (before, limit) = paging(&mut query)?;
    query.finish()?;
    let list = service.matrices(before, limit).await?.map(|page| MatrixList {
        items: page.items,
        next_cursor: page.next.map(|seq| seq.to_string()),
    });
    json(list, &options).await
}

/// Describe a matrix
#[utoipa::path(get, path = "/matrices/{id}", tag = "matrices", params(("id" = String, Path)),
    responses((status = 200, description = "The matrix", body = MatrixInfo)))]
pub async fn get_matrix(
    service: Service,
    Path(id): Path<String>,
) -> Result<Json<MatrixInfo>, Error> {
    Ok(Json(service.matrix(&id).await?))
}

/// Get the first rows and columns of a matrix
#[utoipa::path(get, path = "/matrices/{id}/corner", tag = "matrices", params(("id" = String, Path)),
    responses((status = 200, description = "Up to 6×8 cells, with their labels", body = Corner)))]
pub async fn get_corner(service: Service, Path(id): Path<String>) -> Result<Json<Corner>, Error> {
    Ok(Json(service.corner(&id).await?))
}

/// Download a matrix as it was read
///
/// A sparse matrix stays sparse as `mtx`.
#[utoipa::path(get, path = "/matrices/{id}/data", tag = "matrices",
    params(("id" = String, Path), ("format" = Option<OutputFormat>, Query)))]
pub async fn get_data(
    service: Service,
    Path(id): Path<String>,
    mut query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    let format = negotiate(&mut query, &options.headers, OutputFormat::VARIANTS)?;
    query.finish()?;
    matrix_file(service.matrix_data(&id, format).await?, format, &options).await
}

/// Download a job's matrix as it is fitted
///
/// This is the matrix after preparation: it has only the features that are kept, and is scaled. A
/// sparse matrix stays sparse as `mtx`.
#[utoipa::path(get, path = "/jobs/{id}/matrix", tag = "results",
    params(("id" = String, Path), ("format" = Option<OutputFormat>, Query)))]
pub async fn get_prepared(
    service: Service,
    Path(id): Path<String>,
    mut query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    let format = negotiate(&mut query, &options.headers, OutputFormat::VARIANTS)?;
    query.finish()?;
    matrix_file(service.job_matrix(&id, format).await?, format, &options).await
}

async fn matrix_file(
    matrix: Answer<Downloadable>,
    format: OutputFormat,
    options: &DownloadOptions,
) -> Result<Response, Error> {
    download("matrix", format, options, matrix, move |matrix, out| {
        formats::write(matrix, format, out)
    })
    .await
}

/// Delete a matrix
///
/// Jobs that already use it are not affected.
#[utoipa::path(delete, path = "/matrices/{id}", tag = "matrices", params(("id" = String, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_matrix(service: Service, Path(id): Path<String>) -> Result<StatusCode, Error> {
    service.delete_matrix(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}
