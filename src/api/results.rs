//! What a job has found: its factors, its trace, and the views of them.

use std::io;

use axum::extract::Path;
use axum::response::Response;
use serde::Serialize;
use strum::VariantArray;
use utoipa::ToSchema;

use super::download::{DownloadOptions, download, json};
use super::extract::negotiate;
use crate::factorize::TracePoint;
use crate::formats::{self, BundleFormat, OutputFormat};
use crate::jobs::{Component, Diagnostics, Error, Fields, Overview, Projection, Service};
use crate::study::Survey;

#[derive(Serialize, ToSchema)]
pub struct Trace {
    points: Vec<TracePoint>,
}

/// Get W (rows × rank)
#[utoipa::path(get, path = "/jobs/{id}/w", tag = "results",
    params(("id" = String, Path), ("format" = Option<OutputFormat>, Query),
        ("quantile" = Option<f64>, Query, minimum = 0, maximum = 1, description = "That quantile of each entry over the bootstrap fits")))]
pub async fn get_w(
    service: Service,
    Path(id): Path<String>,
    query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    factor(&service, &id, "w", query, &options).await
}

/// Get H (rank × cols)
#[utoipa::path(get, path = "/jobs/{id}/h", tag = "results",
    params(("id" = String, Path), ("format" = Option<OutputFormat>, Query),
        ("quantile" = Option<f64>, Query, minimum = 0, maximum = 1, description = "That quantile of each entry over the bootstrap fits")))]
pub async fn get_h(
    service: Service,
    Path(id): Path<String>,
    query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    factor(&service, &id, "h", query, &options).await
}

async fn factor(
    service: &Service,
    id: &str,
    name: &str,
    mut query: Fields,
    options: &DownloadOptions,
) -> Result<Response, Error> {
    let format = negotiate(&mut query, &options.headers, OutputFormat::VARIANTS)?;
    let quantile = query.number("quantile", 0.0..=1.0)?;
    query.finish()?;
    let factor = match quantile {
        Some(share) => service.factor_quantile(id, name, share).await?,
        None => service.factor_file(id, name, format).await?,
    };
    let name = quantile
        .map_or(name.into(), |share| format!("{name}_q{:02}", (1e4 * share).round() / 100.0));
    download(&name, format, options, factor, move |factor, out| formats::write(factor, format, out))
        .await
}

/// Get the convergence trace
///
/// Works while the job runs. The last point of a finished job describes the served factors.
#[utoipa::path(get, path = "/jobs/{id}/trace", tag = "results",
    params(
        ("id" = String, Path),
        ("after" = Option<u64>, Query, description = "Only the points after this iteration"),
        ("format" = Option<String>, Query, pattern = "^(json|csv|tsv)$"),
    ),
    responses((status = 200, description = "The trace so far", content(
        (Trace = "application/json"), (String = "text/csv"), (String = "text/tab-separated-values"),
    ))))]
pub async fn get_trace(
    service: Service,
    Path(id): Path<String>,
    mut query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    let offered = [OutputFormat::Json, OutputFormat::Csv, OutputFormat::Tsv];
    let format = negotiate(&mut query, &options.headers, &offered)?;
    let after = query.take("after", "an iteration's number", |text| text.parse().ok())?;
    query.finish()?;
    let trace = service.trace(&id, after).await?.map(|points| Trace { points });
    download("trace", format, &options, trace, move |trace, out| match format {
        OutputFormat::Json => Ok(serde_json::to_writer(out, trace)?),
        table => formats::write_records(&trace.points, table, out),
    })
    .await
}

#[derive(Serialize, ToSchema)]
pub struct ComponentList {
    items: Vec<Component>,
}

/// Describe the components
#[utoipa::path(get, path = "/jobs/{id}/components", tag = "results",
    params(
        ("id" = String, Path),
        ("top" = Option<u32>, Query, maximum = 1000, description = "How many rows, columns and markers to list for each component; default 10"),
        ("reference_id" = Option<String>, Query, description = "The id of a stored catalogue of parts, in which to find each component's closest match"),
    ),
    responses((status = 200, description = "Each component's share, its largest entries and its markers", body = ComponentList)))]
pub async fn get_components(
    service: Service,
    Path(id): Path<String>,
    mut query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    let top = query.whole("top", 0..=1000)?.unwrap_or(10);
    let reference = query.text("reference_id")?;
    query.finish()?;
    let components = service.components(&id, top as usize, reference).await?;
    json(components.map(|items| ComponentList { items }), &options).await
}

/// See how well each row and each column is fitted
#[utoipa::path(get, path = "/jobs/{id}/diagnostics", tag = "results",
    params(
        ("id" = String, Path),
        ("top" = Option<u32>, Query, maximum = 1000, description = "List only this many rows and columns, those with the largest share of the loss first. By default all are listed, in V's order"),
    ),
    responses((status = 200, description = "The measures of each row and each column", body = Diagnostics)))]
pub async fn get_diagnostics(
    service: Service,
    Path(id): Path<String>,
    mut query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    let top = query.whole("top", 0..=1000)?.map(|top| top as usize);
    query.finish()?;
    json(service.diagnostics(&id, top).await?, &options).await
}

/// Get W and H, reduced for a heat map
#[utoipa::path(get, path = "/jobs/{id}/overview", tag = "results",
    params(
        ("id" = String, Path),
        ("lines" = Option<u32>, Query, minimum = 1, maximum = 2000, description = "The most entries for each component; default 500"),
    ),
    responses((status = 200, description = "Each component's profiles", body = Overview)))]
pub async fn get_overview(
    service: Service,
    Path(id): Path<String>,
    mut query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    let lines = query.whole("lines", 1..=2000)?.unwrap_or(500);
    query.finish()?;
    json(service.overview(&id, lines as usize).await?, &options).await
}

/// Compare the ranks and the starts
///
/// For a job with rank=auto, `ranks` or `restarts`, once it has ended.
#[utoipa::path(get, path = "/jobs/{id}/survey", tag = "results", params(("id" = String, Path)),
    responses((status = 200, description = "Each rank's measures, and the one suggested", body = Survey)))]
pub async fn get_survey(
    service: Service,
    Path(id): Path<String>,
    options: DownloadOptions,
) -> Result<Response, Error> {
    json(service.survey(&id).await?, &options).await
}

/// Get the request that projects new samples on the job's parts
///
/// Save it together with the parts, and you can project new samples even after the job is deleted.
#[utoipa::path(get, path = "/jobs/{id}/projection", tag = "results", params(("id" = String, Path)),
    responses((status = 200, description = "Which factor to fix, and the parameters", body = Projection)))]
pub async fn get_projection(
    service: Service,
    Path(id): Path<String>,
    options: DownloadOptions,
) -> Result<Response, Error> {
    json(service.projection(&id).await?, &options).await
}

/// Get W, H, the trace and the parameters in one file
#[utoipa::path(get, path = "/jobs/{id}/bundle", tag = "results",
    params(("id" = String, Path), ("format" = Option<BundleFormat>, Query)))]
pub async fn get_bundle(
    service: Service,
    Path(id): Path<String>,
    mut query: Fields,
    options: DownloadOptions,
) -> Result<Response, Error> {
    let format = negotiate(&mut query, &options.headers, BundleFormat::VARIANTS)?;
    query.finish()?;
    let (bundle, scratch) =
        (service.bundle(&id, format).await?, service.store.scratch().to_owned());
    download("result", format, &options, bundle, move |bundle, out| match format {
        BundleFormat::Npz => bundle.write_npz(out),
        BundleFormat::Xlsx => bundle.write_xlsx(&scratch, out).map_err(io::Error::other),
    })
    .await
}
