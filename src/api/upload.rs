//! The three ways to submit: JSON, multipart, and a raw file with parameters in the query.

use std::io::{Cursor, Seek};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use futures_util::{Stream, StreamExt};
use strum::VariantArray;
use tokio::io::{AsyncWriteExt, BufWriter};

use super::state::Api;
use crate::blocking::spawn_cancellable;
use crate::factorize::Role;
use crate::formats::{
    self, Document, IN_MEMORY, LONGEST_FIELD, MOST_FIELDS, ReadLimits, Spool, TEXT_BYTES_PER_BYTE,
};
use crate::jobs::{Code, Error, Fields, Submission, Upload};
use crate::memory::Reservation;

/// The most bytes that the multipart parser may read without yielding a part's data.
const LONGEST_FRAMING: usize = 4 << 20;
/// The limit on the bytes of all the text fields of a form together.
const MOST_TEXT: usize = 1 << 20;
/// A body up to this size needs no reservation of memory. It counts as overhead of its connection.
const UNRESERVED: usize = 64 << 10;
const SPOOLING_BYTES: u64 = 2 * IN_MEMORY as u64;

/// An uploaded file that is held in memory, together with the reservation for that memory.
struct Received {
    memory: Vec<u8>,
    _kept: Option<Reservation>,
}

impl AsRef<[u8]> for Received {
    fn as_ref(&self) -> &[u8] {
        &self.memory
    }
}

impl FromRequest<Api> for Submission {
    type Rejection = Error;

    async fn from_request(request: Request, api: &Api) -> Result<Self, Error> {
        let headers = request.headers();
        let header = |name| headers.get(name).and_then(|value| value.to_str().ok());
        let mut receiver = BodyReceiver { api, received: 0, framing: Arc::default() };
        receiver
            .check(header(CONTENT_LENGTH).and_then(|length| length.parse().ok()).unwrap_or(0))?;
        let content_type = header(CONTENT_TYPE).unwrap_or_default().to_ascii_lowercase();
        let query = request.uri().query().unwrap_or_default();
        let mut submission = Self::new(Fields::from_query(query.as_bytes())?);

        if content_type.starts_with("multipart/form-data") {
            let parts = Multipart::from_request(
                request.map(|body| receiver.with_bounded_framing(body)),
                api,
            )
            .await;
            let parts = parts.map_err(|error| Code::BadRequest.because(error.body_text()))?;
            receiver.add_parts(parts, &mut submission).await?;
            return Ok(submission);
        }
        let mut body = receiver.spool(request.into_body().into_data_stream()).await?;

        // A JSON request, a form and a raw file are told apart by their content.
        let start = formats::first_bytes(&mut body)?;
        let says_json = content_type.starts_with("application/json");
        if is_form(&start) {
            submission.fields.add_query(&start)?;
        } else if formats::is_json_request(&start)
            || (says_json && !start.is_empty() && !formats::is_recognisable(&start))
        {
            let (reader, bytes) = (&api.service.reader, TEXT_BYTES_PER_BYTE * body.size()?);
            let advice = |mut error: Error| {
                error.detail += ". A file in a sparse or binary format needs less";
                error
            };
            let memory = reader.reserve(bytes, "reading this much JSON").await.map_err(advice)?;
            let limits = reader.limits.clone();
            return spawn_cancellable(move || add_json(body, submission, &limits, memory)).await?;
        } else if !start.is_empty() {
            submission.add(Role::Matrix, Upload::File(body))?;
        }
        Ok(submission)
    }
}

fn add_json(
    mut body: Spool,
    mut submission: Submission,
    limits: &ReadLimits,
    mut memory: Reservation,
) -> Result<Submission, Error> {
    let mut matrices: Vec<String> = Role::VARIANTS.iter().map(Role::to_string).collect();
    matrices.push("data".into());
    let document = Document::read(&mut body, &matrices, limits)?;
    if document.matrices.iter().any(|(name, _)| name == "data") {
        // An object with `data` is a matrix file and not a request, as when a downloaded factor is
        // uploaded again.
        body.rewind()?;
        submission.add(Role::Matrix, Upload::File(body))?;
        return Ok(submission);
    }
    for (name, reading) in document.matrices {
        let role = name.parse().expect("only roles and `data` were asked for");
        // The reservation covers the matrix and two copies that may be made of it later.
        let bytes = 3 * reading.content.matrix.bytes() + 2 * reading.content.labels.bytes();
        let kept = memory.split_off(bytes).for_transfer();
        submission.add(role, Upload::Inline(Box::new(reading), kept))?;
    }
    for (name, value) in document.others {
        submission.fields.add(&name, value)?;
    }
    Ok(submission)
}

/// Whether a body is a URL-encoded form, as `curl -d matrix_id=… -d rank=5` sends: one short line
/// that begins with `name=`.
fn is_form(start: &[u8]) -> bool {
    let name =
        start.iter().take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_').count();
    name > 0 && start.get(name) == Some(&b'=') && start.len() < 4096 && !start.contains(&b'\n')
}

/// Receives the body of one request, and enforces the upload limit.
struct BodyReceiver<'a> {
    api: &'a Api,
    received: u64,
    /// How many bytes the multipart parser has read since it last yielded any data.
    framing: Arc<AtomicUsize>,
}

impl BodyReceiver<'_> {
    fn check(&self, bytes: u64) -> Result<(), Error> {
        let limit = self.api.service.limits.max_upload_bytes;
        if bytes > limit {
            return Err(Code::TooLarge.because(format!(
                "the request is larger than the limit of {limit} bytes; send a sparse or binary \
                 format, or raise NMF_MAX_UPLOAD_BYTES"
            )));
        }
        Ok(())
    }

    /// Makes the body fail after [`LONGEST_FRAMING`] bytes without progress. The multipart parser
    /// buffers all that it reads until it finds a boundary or the end of a part's headers, so a
    /// malformed body could otherwise fill the memory.
    fn with_bounded_framing(&self, body: Body) -> Body {
        let framing = Arc::clone(&self.framing);
        Body::from_stream(body.into_data_stream().then(move |chunk| {
            let taken = framing.fetch_add(chunk.as_ref().map_or(0, Bytes::len), Relaxed);
            async move {
                // The parser reads on for as long as data are ready. Yielding makes it pass on what
                // it has, which resets the count.
                if taken > LONGEST_FRAMING / 4 {
                    tokio::task::yield_now().await;
                }
                if taken > LONGEST_FRAMING {
                    Err(axum::Error::new("no part begins where the boundary says"))
                } else {
                    chunk
                }
            }
        }))
    }

    async fn add_parts(
        &mut self,
        mut parts: Multipart,
        submission: &mut Submission,
    ) -> Result<(), Error> {
        let mut all_text = 0;
        for _ in 0..MOST_FIELDS {
            let Some(mut part) = parts.next_field().await.map_err(body_error)? else {
                return Ok(());
            };
            let name = part.name().unwrap_or_default().to_owned();
            self.framing.store(0, Relaxed);
            if let Ok(role) = name.parse() {
                submission.add(role, Upload::File(self.spool(part).await?))?;
                continue;
            }
            if Submission::NAME_PARTS.contains(&name.as_str()) {
                submission.add_names(&name, self.spool(part).await?)?;
                continue;
            }
            let not_text = || {
                let roles: Vec<_> = Role::VARIANTS
                    .iter()
                    .map(Role::to_string)
                    .chain(Submission::NAME_PARTS.map(String::from))
                    .collect();
                Code::UnknownParameter.because(format!(
                    "the part {name:.60} is not a short text, and only these take files: {}",
                    roles.join(", ")
                ))
            };
            let mut text = Vec::new();
            while let Some(chunk) = part.chunk().await.map_err(body_error)? {
                text.extend(chunk);
                if text.len() > LONGEST_FIELD {
                    return Err(not_text());
                }
            }
            all_text += text.len();
            if all_text > MOST_TEXT {
                let problem =
                    format!("the form's fields have more than {MOST_TEXT} bytes together");
                return Err(Code::TooLarge.because(problem));
            }
            submission
                .fields
                .add(&name, String::from_utf8(text).map_err(|_| not_text())?.into())?;
        }
        Err(Code::BadRequest.because(format!("the form has {MOST_FIELDS} parts or more")))
    }

    /// Receives a file: into memory if it is small, and otherwise into a temporary file.
    async fn spool<E: std::error::Error + 'static>(
        &mut self,
        chunks: impl Stream<Item = Result<Bytes, E>>,
    ) -> Result<Spool, Error> {
        let mut chunks = pin!(chunks);
        let (mut memory, mut file, mut reservation) = (Vec::new(), None, None);
        while let Some(chunk) =
            chunks.next().await.map(|chunk| chunk.map_err(body_error)).transpose()?
        {
            self.received += chunk.len() as u64;
            self.framing.store(0, Relaxed);
            self.check(self.received)?;
            if reservation.is_none() && memory.len() + chunk.len() > UNRESERVED {
                let reserved = self.api.service.reader.reserve(SPOOLING_BYTES, "receiving a file");
                reservation = Some(reserved.await?.for_transfer());
            }
            if file.is_none() && memory.len() + chunk.len() > IN_MEMORY {
                let scratch =
                    tokio::fs::File::from_std(self.api.service.reader.limits.scratch_file()?);
                let writer = file.insert(BufWriter::with_capacity(IN_MEMORY / 2, scratch));
                writer.write_all(&std::mem::take(&mut memory)).await?;
            }
            match &mut file {
                Some(file) => file.write_all(&chunk).await?,
                None => memory.extend_from_slice(&chunk),
            }
        }
        let Some(mut file) = file else {
            let kept = reservation.map(|all| all.shrunk(memory.capacity() as u64).lasting());
            return Ok(Spool::Memory(Cursor::new(Bytes::from_owner(Received {
                memory,
                _kept: kept,
            }))));
        };
        file.flush().await?;
        let mut file = file.into_inner().into_std().await;
        file.rewind()?;
        Ok(Spool::Disk(file))
    }
}

fn body_error(error: impl std::error::Error + 'static) -> Error {
    let mut cause: &dyn std::error::Error = &error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    if cause.is::<tower_http::timeout::TimeoutError>() {
        Code::Timeout.because("the request's body stalled; send it again")
    } else {
        Code::BadRequest.because(format!("the request's body could not be read: {cause}"))
    }
}
