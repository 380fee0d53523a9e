//! The bytes of a download. A first pass finds their length and checksum before any is sent.
//!
//! A small file is kept in memory from that pass. A large one is generated a second time, as fast
//! as the client reads it, so that it needs neither memory nor disk space.

use std::io::{self, BufWriter, ErrorKind, Write};
use std::ops::Range;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use futures_util::stream;
use tokio::sync::mpsc;

use super::options::Encoding;
use crate::blocking::{spawn_blocking, spawn_cancellable};
use crate::jobs::{Answer, BUFFER_BYTES, Error};
use crate::memory::Reservation;
use crate::stop::{self, AbandonOnDrop};

const CHUNK: usize = 64 * 1024;
/// Limits on the size of a file that is kept from the first pass. One up to the first size always
/// is, since every answer reserves that much. One up to the second is kept if the memory budget has
/// room.
const KEPT: [u64; 2] = [BUFFER_BYTES / 4, 16 << 20];
const ENCODER_BYTES: u64 = 2 << 20;

/// Writes the file. It may be called twice, and must write the same bytes each time.
pub type Content = Box<dyn Fn(&mut (dyn Write + Send)) -> io::Result<()> + Send>;

pub struct Rendering {
    pub length: u64,
    pub checksum: u32,
    /// The compression that the client asked for, or `None` if there was no memory for an encoder.
    pub encoding: Option<Encoding>,
    source: Source,
    memory: Reservation,
}

enum Source {
    Buffered(Vec<Bytes>),
    Regenerated(Content),
}

impl Rendering {
    pub async fn of(answer: Answer<Content>, encoding: Option<Encoding>) -> Result<Self, Error> {
        let Answer { value: content, mut memory } = answer;
        let encoding = encoding.filter(|_| memory.try_to_add(ENCODER_BYTES));
        let measure = move || {
            let (mut length, mut checksum, mut kept) =
                (0, crc32fast::Hasher::new(), Some(Vec::new()));
            let without_kept = memory.bytes;
            write(&content, encoding, &mut |bytes| {
                length += bytes.len() as u64;
                checksum.update(bytes);
                kept.take_if(|_| {
                    length > KEPT[0] && (length > KEPT[1] || !memory.try_to_add(bytes.len() as u64))
                });
                kept.iter_mut().for_each(|kept| kept.push(Bytes::copy_from_slice(bytes)));
                true
            })?;
            let (source, bytes) = match kept {
                Some(kept) => (Source::Buffered(kept), length),
                None => (Source::Regenerated(content), without_kept),
            };
            let (checksum, memory) = (checksum.finalize(), memory.shrunk(bytes).for_transfer());
            io::Result::Ok(Self { length, checksum, encoding, source, memory })
        };
        Ok(spawn_cancellable(measure).await??)
    }

    /// Returns the bytes in `range` as a response body. If writing fails, the body is shorter than
    /// its stated length, which the client notices.
    pub fn body(self, range: Range<u64>) -> Body {
        let Self { encoding, source, memory, .. } = self;
        let mut filter = RangeFilter { range, passed: 0 };
        let content = match source {
            Source::Regenerated(content) => content,
            Source::Buffered(chunks) => {
                let parts = chunks.into_iter().map(move |chunk| {
                    let _held_until_sent = &memory;
                    chunk.slice(filter.part(chunk.len()))
                });
                return Body::from_stream(stream::iter(parts.map(io::Result::Ok)));
            }
        };
        let ((sender, mut receiver), guard) = (mpsc::channel(4), AbandonOnDrop::default());
        let stop = Arc::clone(&guard.0);
        drop(spawn_blocking(move || {
            let mut send = |bytes: &[u8]| {
                let part = Bytes::copy_from_slice(&bytes[filter.part(bytes.len())]);
                sender.blocking_send(io::Result::Ok(part)).is_ok()
                    && filter.passed < filter.range.end
            };
            let _ = stop.over(|| write(&content, encoding, &mut send));
            drop((content, memory));
        }));
        Body::from_stream(stream::poll_fn(move |context| {
            let _abandon_on_drop = &guard;
            receiver.poll_recv(context)
        }))
    }
}

/// Picks the requested range out of a file that passes by in chunks.
struct RangeFilter {
    range: Range<u64>,
    passed: u64,
}

impl RangeFilter {
    /// Advances by a chunk of `count` bytes, and returns the part of it that lies in the range.
    fn part(&mut self, count: usize) -> Range<usize> {
        let within = |at: u64| at.saturating_sub(self.passed).min(count as u64) as usize;
        let part = within(self.range.start)..within(self.range.end);
        self.passed += count as u64;
        part
    }
}

/// Writes the content, compressed with `encoding`, and passes each chunk to `take`. It stops when
/// `take` returns false.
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
        stop::check();
        let chunk = &bytes[..bytes.len().min(CHUNK)];
        (self.0)(chunk).then_some(chunk.len()).ok_or(ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
