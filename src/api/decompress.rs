//! Decompresses requests that have a `Content-Encoding`.
//!
//! A body may hold several gzip members or zstd frames, as bgzip and `cat` produce. tower-http's
//! layer is not used, because it stops after the first and silently drops the rest.

use std::io;

use async_compression::tokio::bufread::{GzipDecoder, ZstdDecoder};
use async_compression::zstd::DParameter;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use axum::middleware::Next;
use axum::response::Response;
use futures_util::TryStreamExt;
use tokio_util::io::{ReaderStream, StreamReader};

use super::state::Api;
use crate::jobs::{Code, Error};

const CHUNK: usize = 64 * 1024;
/// RFC 9659 limits the window of zstd in HTTP to 8 MB.
const WINDOW_LOG: u32 = 23;

pub async fn decompress(
    State(api): State<Api>,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    let (mut parts, body) = request.into_parts();
    let names = parts
        .headers
        .get_all(CONTENT_ENCODING)
        .iter()
        .map(|name| name.as_bytes().to_ascii_lowercase());
    let encoding = names.collect::<Vec<_>>().join(&b',');
    if matches!(&encoding[..], b"" | b"identity") {
        return Ok(next.run(Request::from_parts(parts, body)).await);
    }
    let encoded = StreamReader::new(body.into_data_stream().map_err(io::Error::other));
    let body = match &encoding[..] {
        b"gzip" | b"x-gzip" => {
            let mut decoder = GzipDecoder::new(encoded);
            decoder.multiple_members(true);
            Body::from_stream(ReaderStream::with_capacity(decoder, CHUNK))
        }
        b"zstd" => {
            let window = api.service.reader.reserve((1 << WINDOW_LOG) + (1 << 20), "decoding zstd");
            let window = window.await?.lasting();
            let mut decoder =
                ZstdDecoder::with_params(encoded, &[DParameter::window_log_max(WINDOW_LOG)]);
            decoder.multiple_members(true);
            Body::from_stream(ReaderStream::with_capacity(decoder, CHUNK).inspect_ok(move |_| {
                let _held_until_read = &window;
            }))
        }
        _ => return Err(Code::UnknownEncoding.because("`Content-Encoding` must be gzip or zstd")),
    };
    parts.headers.remove(CONTENT_ENCODING);
    parts.headers.remove(CONTENT_LENGTH);
    Ok(next.run(Request::from_parts(parts, body)).await)
}
