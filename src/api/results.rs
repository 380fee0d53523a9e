//! `/jobs/{id}/w`, `/h`, `/trace`, `/components` and `/bundle`.

use std::io::{self, BufWriter, Write};

use axum::Json;
use axum::body::{Body, Bytes};
use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE, VARY};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use strum::VariantArray;
use tokio::sync::mpsc;
use utoipa::ToSchema;

use super::extract::negotiate;
use crate::factorize::TracePoint;
use crate::formats::{self, BundleFormat, Media, OutputFormat};
use crate::jobs::{Code, Component, Error, Fields, Service};

const CHUNK: usize = 256 * 1024;

#[derive(Serialize, ToSchema)]
pub struct Trace {
    points: Vec<TracePoint>,
}

/// Get W (rows × rank)
#[utoipa::path(get, path = "/jobs/{id}/w", tag = "results",
    params(("id" = String, Path), ("format" = Option<OutputFormat>, Query)))]
pub async fn get_w(
    State(service): State<Service>,
    Path(id): Path<String>,
    query: Fields,
    headers: HeaderMap,
) -> Result<Response, Error> {
    factor(&service, &id, "w", query, &headers).await
}

/// Get H (rank × cols)
#[utoipa::path(get, path = "/jobs/{id}/h", tag = "results",
    params(("id" = String, Path), ("format" = Option<OutputFormat>, Query)))]
pub async fn get_h(
    State(service): State<Service>,
    Path(id): Path<String>,
    query: Fields,
    headers: HeaderMap,
) -> Result<Response, Error> {
    factor(&service, &id, "h", query, &headers).await
}

async fn factor(
    service: &Service,
    id: &str,
    name: &str,
    mut query: Fields,
    headers: &HeaderMap,
) -> Result<Response, Error> {
    let format = negotiate(&mut query, headers, OutputFormat::VARIANTS)?;
    query.finish()?;
    let factor = service.factor(id, name).await?;
    Ok(download(name, format, move |out| formats::write(factor, format, out)))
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
    State(service): State<Service>,
    Path(id): Path<String>,
    mut query: Fields,
    headers: HeaderMap,
) -> Result<Response, Error> {
    let offered = [OutputFormat::Json, OutputFormat::Csv, OutputFormat::Tsv];
    let format = negotiate(&mut query, &headers, &offered)?;
    let after = query.take("after", "an iteration's number", |text| text.parse().ok())?;
    query.finish()?;
    let points = service.trace(&id, after).await?;
    Ok(download("trace", format, move |out| match format {
        OutputFormat::Json => Ok(serde_json::to_writer(out, &Trace { points })?),
        table => formats::write_records(&points, table, out),
    }))
}

#[derive(Serialize, ToSchema)]
pub struct ComponentList {
    items: Vec<Component>,
}

/// Describe the components
#[utoipa::path(get, path = "/jobs/{id}/components", tag = "results",
    params(
        ("id" = String, Path),
        ("top" = Option<u32>, Query, maximum = 1000, description = "Rows and columns to list for each; default 10"),
    ),
    responses((status = 200, description = "Each component's share and its largest entries", body = ComponentList)))]
pub async fn get_components(
    State(service): State<Service>,
    Path(id): Path<String>,
    mut query: Fields,
) -> Result<Json<ComponentList>, Error> {
    let top = query.whole("top", 0..=1000)?.unwrap_or(10);
    query.finish()?;
    Ok(Json(ComponentList { items: service.components(&id, top as usize).await? }))
}

/// Get W, H, the trace and the parameters in one file
#[utoipa::path(get, path = "/jobs/{id}/bundle", tag = "results",
    params(("id" = String, Path), ("format" = Option<BundleFormat>, Query)))]
pub async fn get_bundle(
    State(service): State<Service>,
    Path(id): Path<String>,
    mut query: Fields,
    headers: HeaderMap,
) -> Result<Response, Error> {
    let format = negotiate(&mut query, &headers, BundleFormat::VARIANTS)?;
    query.finish()?;
    let bundle = service.bundle(&id).await?;
    if format == BundleFormat::Xlsx
        && let Some(problem) = bundle.workbook_problem()
    {
        return Err(Code::NotAcceptable.because(format!("{problem}; use format=npz")));
    }
    Ok(download("result", format, move |out| match format {
        BundleFormat::Npz => bundle.write_npz(out),
        BundleFormat::Xlsx => bundle.write_xlsx(out).map_err(io::Error::other),
    }))
}

/// Streams what `write` produces on a blocking thread, at the pace of the client.
fn download(
    name: &str,
    format: impl Media,
    write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()> + Send + 'static,
) -> Response {
    let (sender, mut receiver) = mpsc::channel(4);
    tokio::task::spawn_blocking(move || {
        let mut out = BufWriter::with_capacity(CHUNK, Chunks(sender.clone()));
        if let Err(error) = write(&mut out).and_then(|()| out.flush()) {
            // This breaks the response, so that the client cannot take it for whole.
            let _ = sender.blocking_send(Err(error));
        }
    });
    let disposition =
        if format.media_type() == "application/json" { "inline" } else { "attachment" };
    let headers = [
        (CONTENT_TYPE, format.media_type().to_owned()),
        (CONTENT_DISPOSITION, format!("{disposition}; filename=\"{name}.{format}\"")),
        (VARY, "accept".to_owned()),
    ];
    let chunks = futures_util::stream::poll_fn(move |context| receiver.poll_recv(context));
    (headers, Body::from_stream(chunks)).into_response()
}

struct Chunks(mpsc::Sender<io::Result<Bytes>>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.0.blocking_send(Ok(Bytes::copy_from_slice(bytes)));
        sent.map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
