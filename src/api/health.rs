//! What the service says about itself.

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::Spec;
use crate::jobs::{Code, Error, Service};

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
pub async fn get_readiness(State(service): State<Service>) -> Result<Json<Health>, Error> {
    if service.shutdown.is_cancelled() {
        return Err(Code::Unavailable.because("the service is stopping"));
    }
    service.store.check().await?;
    Ok(Json(HEALTHY))
}

/// Get this specification
#[utoipa::path(get, path = "/openapi.yaml", tag = "service",
    responses((status = 200, description = "OpenAPI 3.1", body = String, content_type = "application/yaml")))]
pub async fn get_openapi(Extension(Spec(yaml)): Extension<Spec>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/yaml")], yaml)
}
