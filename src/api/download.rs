//! Streams a file to the client as it is written.

use std::io::{self, BufWriter, Write};

use axum::body::{Body, Bytes};
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE, VARY};
use axum::response::{IntoResponse, Response};
use tokio::sync::mpsc;

use crate::formats::Media;

const CHUNK: usize = 256 * 1024;

/// Streams what `write` produces on a blocking thread, at the pace of the client.
pub fn download(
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
