//! Errors as RFC 9457 problem details.

use axum::Json;
use axum::body::HttpBody;
use axum::extract::Request;
use axum::http::header::{CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::jobs::{Code, Error};

pub const MEDIA_TYPE: &str = "application/problem+json";

#[derive(Serialize, ToSchema)]
pub struct Problem {
    /// Always `about:blank`; `code` tells problems apart.
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// A stable identifier of the error, for programs. Later versions may add codes.
    #[schema(value_type = String)]
    code: Code,
    /// A message for people: what went wrong, where, and how to fix it.
    detail: String,
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let Self { code, detail } = self;
        let status = StatusCode::from_u16(code.status()).unwrap_or_default();
        let title = status.canonical_reason().unwrap_or_default();
        let problem = Problem { r#type: "about:blank", title, status: code.status(), code, detail };
        let advice = match code {
            Code::Unauthorized => Some([(WWW_AUTHENTICATE, "Bearer")]),
            Code::QueueFull | Code::Unavailable => Some([(RETRY_AFTER, "5")]),
            _ => None,
        };
        (status, [(CONTENT_TYPE, MEDIA_TYPE)], advice, Json(problem)).into_response()
    }
}

/// Adds `Connection: close` to an error response if the request had a body. The body may be left
/// unread, and the server then drops the connection, so the client must not reuse it.
pub async fn close_after_refusal(request: Request, next: Next) -> Response {
    let has_body = !request.body().is_end_stream();
    let mut response = next.run(request).await;
    if has_body && response.status().as_u16() >= 400 {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

/// Gives the errors that the router and the middleware raise the same form as our own.
pub async fn errors_as_problems(request: Request, next: Next) -> Response {
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let response = next.run(request).await;
    let is_problem = response.headers().get(CONTENT_TYPE).is_some_and(|kind| kind == MEDIA_TYPE);
    if is_problem || response.status().as_u16() < 400 {
        return response;
    }
    let path: String = uri.path().chars().take(200).collect();
    let error = match response.status() {
        StatusCode::NOT_FOUND => Code::NotFound
            .because(format!("there is no route {path}; /openapi.yaml lists the routes")),
        StatusCode::METHOD_NOT_ALLOWED => Code::MethodNotAllowed.because(format!(
            "{path} does not take {method}; the Allow header lists what it takes"
        )),
        StatusCode::REQUEST_TIMEOUT => {
            Code::Timeout.because("the request took too long; send it again")
        }

        status if status.is_client_error() => {
            Code::BadRequest.because(format!("the request for {path} is not well formed"))
        }
        status => Error::ours(Code::Internal, status),
    };
    let (mut parts, _) = response.into_parts();
    let (problem, body) = error.into_response().into_parts();
    parts.status = problem.status;
    parts.headers.remove(CONTENT_LENGTH);
    parts.headers.extend(problem.headers);
    Response::from_parts(parts, body)
}
