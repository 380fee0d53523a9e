//! Text as the line-based readers want it: no byte-order mark, and every line ended by `\n`.

use std::io::{self, BufRead, BufReader, Read};

const BOM: &[u8] = b"\xEF\xBB\xBF";

/// The start of a file without its byte-order mark and leading white space.
pub fn without_preamble(start: &[u8]) -> &[u8] {
    start.strip_prefix(BOM).unwrap_or(start).trim_ascii_start()
}

pub fn without_bom<R: Read>(source: R) -> io::Result<BufReader<R>> {
    let mut source = BufReader::new(source);
    if source.fill_buf()?.starts_with(BOM) {
        source.consume(BOM.len());
    }
    Ok(source)
}

pub fn lines(source: impl Read) -> io::Result<impl BufRead> {
    Ok(BufReader::with_capacity(1 << 16, LineEnds { source: without_bom(source)?, last: b'\n' }))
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
