//! Routes about the service itself: health checks, metrics and the specification.

use std::time::{Duration, Instant};

use axum::extract::{MatchedPath, Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::Spec;
use super::state::Api;
use crate::jobs::{Code, Error, Prefix};

/// The service is not ready if the store takes longer than this to answer.
const STORE_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Serialize, ToSchema)]
pub struct Health {
    /// Always `ok`.
    status: &'static str,
    version: &'static str,
}

const HEALTHY: Health = Health { status: "ok", version: env!("CARGO_PKG_VERSION") };

/// Is the process alive?
#[utoipa::path(get, path = "/healthz", tag = "service",
    responses((status = 200, description = "It is", body = Health)))]
pub async fn get_liveness() -> Json<Health> {
    Json(HEALTHY)
}

/// Can the service take jobs?
#[utoipa::path(get, path = "/readyz", tag = "service",
    responses((status = 200, description = "It can", body = Health)))]
pub async fn get_readiness(State(Api { service, .. }): State<Api>) -> Result<Json<Health>, Error> {
    if service.shutdown.is_cancelled() {
        return Err(Code::Unavailable.because("the service is stopping"));
    }
    let checked = tokio::time::timeout(STORE_TIMEOUT, service.store.check()).await;
    checked
        .map_err(|timeout| Error::ours(Code::Unavailable, timeout))?
        .map_err(|error| Error::ours(Code::Unavailable, error))?;
    let full = "the service's disk is full; delete jobs or make room";
    service.store.check_room().await.map_err(|_| Code::Unavailable.because(full))?;
    Ok(Json(HEALTHY))
}

/// Get this specification
#[utoipa::path(get, path = "/openapi.yaml", tag = "service",
    responses((status = 200, description = "OpenAPI 3.1", body = Object, content_type = "application/yaml")))]
pub async fn get_openapi(
    Extension(spec): Extension<Spec>,
    Extension(prefix): Extension<Prefix>,
) -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/yaml")], spec.yaml(&prefix))
}

/// Get this specification as JSON
#[utoipa::path(get, path = "/openapi.json", tag = "service",
    responses((status = 200, description = "OpenAPI 3.1", body = Object)))]
pub async fn get_openapi_json(
    Extension(spec): Extension<Spec>,
    Extension(prefix): Extension<Prefix>,
) -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/json")], spec.json(&prefix))
}

/// Get metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "service",
    responses((status = 200, description = "The metrics", body = String)))]
pub async fn get_metrics(State(Api { service, metrics, .. }): State<Api>) -> impl IntoResponse {
    let text = metrics.render(service.store.totals().await.ok(), &service.reader.memory);
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}

pub async fn time_request(State(api): State<Api>, request: Request, next: Next) -> Response {
    // The labels come from a fixed set, so that clients cannot create an unlimited number of time
    // series.
    let route =
        request.extensions().get::<MatchedPath>().map_or("other", MatchedPath::as_str).to_owned();
    let method = ["GET", "POST", "DELETE"]
        .into_iter()
        .find(|name| request.method() == *name)
        .unwrap_or("other");
    let began = Instant::now();
    let response = next.run(request).await;
    let labels = vec![
        ("method", method.into()),
        ("route", route),
        ("status", response.status().as_str().into()),
    ];
    api.metrics.requests.get_or_create(&labels).observe(began.elapsed().as_secs_f64());
    response
}
