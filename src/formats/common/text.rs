//! Text as the readers want it: ASCII-compatible, no byte-order mark, every line ended by `\n`.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::options::ReadOptions;
use super::source::{Source, first_bytes};

/// The encoding that a text is converted from. UTF-8 is passed through unchanged. So is
/// Windows-1252, which differs from it only in the labels, and is detected when they are decoded.
#[derive(Clone, Copy)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl Encoding {
    pub fn detect(start: &[u8]) -> Self {
        // Digits and separators are ASCII, so in UTF-16 most of every other byte is zero.
        let mostly_zero = |offset| {
            4 * start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count()
                > start.len()
        };
        Self(match encoding_rs::Encoding::for_bom(start) {
            Some((marked, _)) => marked,
            None if start.len().is_multiple_of(2) && mostly_zero(0) != mostly_zero(1) => {
                if mostly_zero(1) {
                    UTF_16LE
                } else {
                    UTF_16BE
                }
            }
            None => UTF_8,
        })
    }

    pub fn of(source: &mut dyn Source, options: &ReadOptions) -> io::Result<Self> {
        Ok(options.encoding.map_or(Self::detect(&first_bytes(source)?), Self))
    }

    pub fn name(self) -> String {
        self.0.name().to_lowercase()
    }

    pub fn decode(self, source: impl Read) -> impl Read {
        let from = Some(self.0).filter(|&encoding| encoding != UTF_8);
        DecodeReaderBytesBuilder::new()
            .encoding(from)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(source)
    }
}

/// The start of a file as text, without leading white space.
pub fn opening(start: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    // Reading from memory cannot fail.
    let _ = Encoding::detect(start).decode(start).read_to_end(&mut text);
    text.trim_ascii_start().to_vec()
}

pub fn lines(source: impl Read, encoding: Encoding) -> impl BufRead {
    BufReader::with_capacity(1 << 16, LineEnds { source: encoding.decode(source), last: b'\n' })
}

struct LineEnds<R> {
    source: R,
    /// The last byte read, as it was in the source.
    last: u8,
}

impl<R: Read> Read for LineEnds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.source.read(buffer)?;
            if read == 0 {
                if buffer.is_empty() || matches!(self.last, b'\n' | b'\r') {
                    return Ok(0);
                }
                (buffer[0], self.last) = (b'\n', b'\n');
                return Ok(1);
            }
            if self.last != b'\r' && !buffer[..read].contains(&b'\r') {
                self.last = buffer[read - 1];
                return Ok(read);
            }
            let mut kept = 0;
            for at in 0..read {
                let byte = buffer[at];
                if (self.last, byte) != (b'\r', b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.last = byte;
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}
