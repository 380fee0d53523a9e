//! HTTP in and out, a file per resource. No numerics and no SQL.

mod access;
mod compress;
mod connections;
mod cors;
mod decompress;
mod download;
mod events;
mod extract;
mod guard;
mod health;
mod jobs;
mod keys;
mod matrices;
mod openapi;
mod peer;
mod problem;
mod results;
mod solvers;
mod state;
mod upload;

use std::time::Duration;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Request};
use axum::http::StatusCode;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::request_id::{MakeRequestUuid, PropagateRequestIdLayer, SetRequestIdLayer};
use tower_http::timeout::{RequestBodyTimeoutLayer, TimeoutLayer};
use tower_http::trace::{DefaultOnResponse, TraceLayer};
use tracing::Level;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::ui;

pub use access::Access;
pub use connections::serve;
pub use cors::Origins;
pub use keys::Keys;
pub use state::Api;

/// How long any request may take to be answered, a slow upload included.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3600);

/// Registers every route, once, for both the router and the OpenAPI specification.
fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(jobs::submit_job, jobs::list_jobs))
        .routes(routes!(jobs::get_job, jobs::delete_job))
        .routes(routes!(jobs::cancel_job))
        .routes(routes!(results::get_w))
        .routes(routes!(results::get_h))
        .routes(routes!(results::get_trace))
        .routes(routes!(results::get_components))
        .routes(routes!(results::get_bundle))
        .routes(routes!(results::get_survey))
        .routes(routes!(results::get_diagnostics))
        .routes(routes!(results::get_overview))
        .routes(routes!(results::get_projection))
        .routes(routes!(events::get_events))
        .routes(routes!(matrices::upload_matrix, matrices::list_matrices))
        .routes(routes!(matrices::get_matrix, matrices::delete_matrix))
        .routes(routes!(matrices::get_corner))
        .routes(routes!(matrices::get_data))
        .routes(routes!(matrices::get_prepared))
        .routes(routes!(solvers::list_solvers))
        .routes(routes!(health::get_openapi))
        .routes(routes!(health::get_openapi_json))
        .merge(health_routes())
}

fn health_routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(health::get_liveness))
        .routes(routes!(health::get_readiness))
        .routes(routes!(health::get_metrics))
}

/// The OpenAPI specification.
pub fn specification() -> serde_json::Value {
    openapi::completed(routes().into_openapi())
}

pub fn router(api: Api) -> Router {
    let (router, generated) = routes().split_for_parts();
    layered(router.layer(axum::Extension(openapi::Spec::new(generated))).merge(ui::routes()), api)
}

/// The router of a worker-only process, which serves just the health checks and the metrics.
pub fn health_router(api: Api) -> Router {
    layered(health_routes().into(), api)
}

fn layered(router: Router<Api>, api: Api) -> Router {
    let span = |request: &Request| {
        let id = request.headers().get("x-request-id").and_then(|id| id.to_str().ok());
        tracing::info_span!("request", id, method = %request.method(), path = request.uri().path())
    };
    let log = DefaultOnResponse::new().level(Level::INFO);
    let cors = api.access.origins.layer();
    // The last layer listed is the first to see a request.
    let router = router
        .with_state(api.clone())
        // `upload` enforces NMF_MAX_UPLOAD_BYTES itself.
        .layer(DefaultBodyLimit::disable())
        .layer(axum::middleware::from_fn_with_state(api.clone(), decompress::decompress))
        .layer(RequestBodyTimeoutLayer::new(api.stall))
        .layer(axum::middleware::from_fn_with_state(api.clone(), guard::guard))
        .layer(TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, REQUEST_TIMEOUT))
        .layer(CatchPanicLayer::new())
        .layer(axum::middleware::from_fn(problem::errors_as_problems))
        .layer(axum::middleware::from_fn(problem::close_after_refusal))
        .layer(axum::middleware::from_fn_with_state(api, health::time_request))
        .layer(compress::layer())
        .layer(axum::middleware::map_response(compress::with_length));
    // CORS comes before authentication, since a browser's preflight request carries no key.
    cors.into_iter()
        .fold(router, Router::layer)
        .layer(TraceLayer::new_for_http().make_span_with(span).on_response(log))
        .layer(PropagateRequestIdLayer::x_request_id())
        .layer(SetRequestIdLayer::x_request_id(MakeRequestUuid))
}
