//! The bytes of a download, measured before any is sent.
//!
//! A small file is kept from that pass. A large one is written a second time, at the pace of the
//! client, so that it needs neither memory nor room on a disk.

use std::io::{self, BufWriter, ErrorKind, Write};
use std::ops::Range;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use futures_util::stream;
use tokio::sync::mpsc;

use super::wishes::Encoding;
use crate::blocking::spawn_blocking;
use crate::jobs::Error;

const CHUNK: usize = 256 * 1024;
const MOST_KEPT: u64 = 16 << 20;

/// Must write the same bytes each time.
pub type Content = Box<dyn Fn(&mut (dyn Write + Send)) -> io::Result<()> + Send>;

pub struct Rendering {
    pub length: u64,
    pub checksum: u32,
    source: Source,
}

enum Source {
    Kept(Vec<Bytes>),
    Again(Content, Option<Encoding>),
}

impl Rendering {
    pub async fn of(content: Content, encoding: Option<Encoding>) -> Result<Self, Error> {
        let wanted = Arc::new(());
        let still_wanted = Arc::downgrade(&wanted);
        let measure = move || {
            let (mut length, mut checksum, mut kept) = (0, crc32fast::Hasher::new(), Vec::new());
            write(&content, encoding, &mut |bytes| {
                length += bytes.len() as u64;
                checksum.update(bytes);
                match length <= MOST_KEPT {
                    true => kept.push(Bytes::copy_from_slice(bytes)),
                    false => kept.clear(),
                }
                still_wanted.strong_count() > 0
            })?;
            let source = if length <= MOST_KEPT {
                Source::Kept(kept)
            } else {
                Source::Again(content, encoding)
            };
            io::Result::Ok(Self { length, checksum: checksum.finalize(), source })
        };
        Ok(spawn_blocking(measure).await??)
    }

    /// If writing fails, the body falls short of its stated length, which the client sees.
    pub fn body(self, range: Range<u64>) -> Body {
        let mut window = Window { range, passed: 0 };
        let (content, encoding) = match self.source {
            Source::Again(content, encoding) => (content, encoding),
            Source::Kept(chunks) => {
                let parts =
                    chunks.into_iter().map(move |chunk| chunk.slice(window.part(chunk.len())));
                return Body::from_stream(stream::iter(parts.map(io::Result::Ok)));
            }
        };
        let (sender, mut receiver) = mpsc::channel(4);
        tokio::task::spawn_blocking(move || {
            write(&content, encoding, &mut |bytes| {
                let part = Bytes::copy_from_slice(&bytes[window.part(bytes.len())]);
                sender.blocking_send(io::Result::Ok(part)).is_ok()
                    && window.passed < window.range.end
            })
        });
        Body::from_stream(stream::poll_fn(move |context| receiver.poll_recv(context)))
    }
}

struct Window {
    range: Range<u64>,
    passed: u64,
}

impl Window {
    /// Of the next so many bytes.
    fn part(&mut self, count: usize) -> Range<usize> {
        let within = |at: u64| at.saturating_sub(self.passed).min(count as u64) as usize;
        let part = within(self.range.start)..within(self.range.end);
        self.passed += count as u64;
        part
    }
}

/// `take` gets each chunk, and says whether to go on.
fn write(
    content: &Content,
    encoding: Option<Encoding>,
    take: &mut (dyn FnMut(&[u8]) -> bool + Send),
) -> io::Result<()> {
    let buffered = |out: &mut (dyn Write + Send)| {
        let mut out = BufWriter::with_capacity(CHUNK, out);
        content(&mut out).and_then(|()| out.into_inner().map(drop).map_err(io::Error::from))
    };
    let mut out = Chunks(take);
    match encoding {
        None => buffered(&mut out),
        Some(Encoding::Gzip) => {
            let mut encoder = flate2::write::GzEncoder::new(out, flate2::Compression::fast());
            buffered(&mut encoder).and_then(|()| encoder.finish().map(drop))
        }
        Some(Encoding::Zstd) => {
            let mut encoder = zstd::Encoder::new(out, 1)?;
            buffered(&mut encoder).and_then(|()| encoder.finish().map(drop))
        }
    }
}

struct Chunks<'a>(&'a mut (dyn FnMut(&[u8]) -> bool + Send));

impl Write for Chunks<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let chunk = &bytes[..bytes.len().min(CHUNK)];
        (self.0)(chunk).then_some(chunk.len()).ok_or(ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
