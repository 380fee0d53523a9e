//! Compresses the small responses, which do not go through `download`, and gives them a
//! `Content-Length`.

use axum::body::{Body, to_bytes};
use axum::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, VARY};
use axum::http::{Extensions, HeaderMap, StatusCode, Version};
use axum::response::Response;
use tower_http::CompressionLevel;
use tower_http::compression::CompressionLayer;
use tower_http::compression::predicate::{NotForContentType, Predicate, SizeAbove};

use crate::jobs::{Code, Error};

pub fn layer() -> CompressionLayer<impl Predicate> {
    // A response from `download` has a `Vary` header. It already has its length and any
    // compression, so it is left alone.
    let is_no_download = |_: StatusCode, _: Version, headers: &HeaderMap, _: &Extensions| {
        !headers.contains_key(VARY)
    };
    CompressionLayer::new()
        .quality(CompressionLevel::Fastest)
        .compress_when(SizeAbove::new(4096).and(NotForContentType::SSE).and(is_no_download))
}

/// Restores the `Content-Length` that compression removes, by collecting the compressed body. That
/// takes little memory, since only small responses are compressed here.
pub async fn with_length(response: Response) -> Result<Response, Error> {
    let (mut parts, mut body) = response.into_parts();
    if parts.headers.contains_key(CONTENT_ENCODING) && !parts.headers.contains_key(CONTENT_LENGTH) {
        let bytes = to_bytes(body, usize::MAX).await;
        let bytes = bytes.map_err(|error| Error::ours(Code::Internal, error))?;
        parts.headers.insert(CONTENT_LENGTH, bytes.len().into());
        body = Body::from(bytes);
    }
    Ok(Response::from_parts(parts, body))
}
