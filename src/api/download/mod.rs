//! Sends files to the client. Each has a `Content-Length`, because behind a proxy that speaks
//! HTTP/1.0 the client has no other way to notice a truncated download.

mod options;
mod rendering;

use std::io::{self, Write};

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::{
    ACCEPT_RANGES, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE,
    CONTENT_TYPE, ETAG, VARY,
};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::formats::Media;
use crate::jobs::{Answer, Code, Error};
use rendering::{Content, Rendering};

pub use options::DownloadOptions;

/// Sends the file that `content` writes from the answer's value, with support for ranges, ETags and
/// compression. `content` runs on a blocking thread, possibly twice, and must write the same bytes
/// each time.
pub async fn download<T: Send + 'static>(
    name: &str,
    format: impl Media,
    options: &DownloadOptions,
    answer: Answer<T>,
    content: impl Fn(&T, &mut (dyn Write + Send)) -> io::Result<()> + Send + 'static,
) -> Result<Response, Error> {
    let answer = answer
        .map(|value| Box::new(move |out: &mut (dyn Write + Send)| content(&value, out)) as Content);
    file(name, (format.to_string(), format.media_type()), options, answer).await
}

/// Sends a JSON response. Unlike a file, it has no ETag and cannot be requested in ranges.
pub async fn json<T: Serialize + Send + 'static>(
    answer: Answer<T>,
    options: &DownloadOptions,
) -> Result<Response, Error> {
    let answer = answer.map(|value| {
        Box::new(move |out: &mut (dyn Write + Send)| Ok(serde_json::to_writer(out, &value)?))
            as Content
    });
    let rendering = Rendering::of(answer, options.encoding()).await?;
    let Rendering { length, encoding, .. } = rendering;
    let headers = [
        (CONTENT_TYPE, "application/json".into()),
        (CONTENT_LENGTH, length.to_string()),
        (VARY, "accept-encoding".into()),
    ];
    let encoding = encoding.map(|encoding| [(CONTENT_ENCODING, encoding.to_string())]);
    Ok((headers, encoding, rendering.body(0..length)).into_response())
}

async fn file(
    name: &str,
    (format, media_type): (String, &'static str),
    options: &DownloadOptions,
    answer: Answer<Content>,
) -> Result<Response, Error> {
    let is_json = media_type == "application/json";
    // Binary floats hardly shrink, and many clients ask for compression unprompted.
    let encoding = options.encoding().filter(|_| is_json || media_type.starts_with("text/"));
    let disposition = if is_json { "inline" } else { "attachment" };
    let disposition = format!("{disposition}; filename=\"{name}.{format}\"");
    let rendering = Rendering::of(answer, encoding).await?;
    let Rendering { length, checksum, encoding, .. } = rendering;
    let etag = format!("\"{length:x}-{checksum:08x}\"");
    let identity = [(ETAG, etag.clone()), (VARY, "accept, accept-encoding".into())];
    if options.client_has(&etag) {
        return Ok((StatusCode::NOT_MODIFIED, identity).into_response());
    }
    let (status, range, content_range) = match options.range(&etag, length) {
        None => (StatusCode::OK, 0..length, None),
        Some(range) if range.is_empty() => {
            let problem = format!("the file has {length} bytes, and the `Range` lies beyond them");
            let whole = [(CONTENT_RANGE, format!("bytes */{length}"))];
            return Ok((whole, Code::RangeNotSatisfiable.because(problem)).into_response());
        }
        Some(range) => {
            let part = format!("bytes {}-{}/{length}", range.start, range.end - 1);
            (StatusCode::PARTIAL_CONTENT, range, Some([(CONTENT_RANGE, part)]))
        }
    };
    let headers = [
        (CONTENT_TYPE, media_type.to_owned()),
        (CONTENT_DISPOSITION, disposition),
        (CONTENT_LENGTH, (range.end - range.start).to_string()),
        (ACCEPT_RANGES, "bytes".into()),
    ];
    let encoding = encoding.map(|encoding| [(CONTENT_ENCODING, encoding.to_string())]);
    let body = if options.is_head { Body::empty() } else { rendering.body(range) };
    Ok((status, identity, headers, content_range, encoding, body).into_response())
}
