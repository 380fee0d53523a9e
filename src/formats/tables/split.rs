//! Cuts lines of text into cells, with the quoting of RFC 4180.
//!
//! Nearly all of a matrix is unquoted numbers. Cutting those without a branch for each byte is five
//! times quicker than a general CSV reader, which would be the slowest part of an upload.

use std::io::{self, BufRead};
use std::ops::Range;

use super::grid::Record;
use super::window::WHOLE;

pub struct Splitter<R> {
    source: R,
    /// A space stands for any run of spaces.
    separator: u8,
    line: Vec<u8>,
    number: u64,
    /// The range of line numbers to read. Lines outside it are skipped.
    window: Range<u64>,
}

impl<R: BufRead> Splitter<R> {
    /// Every line of `source` must end with `\n`.
    pub fn new(source: R, separator: u8) -> Self {
        Self { source, separator, line: Vec::new(), number: 0, window: WHOLE }
    }

    pub fn within(self, window: Range<u64>) -> Self {
        Self { window, ..self }
    }

    fn next_line(&mut self) -> io::Result<bool> {
        loop {
            self.line.clear();
            self.number += 1;
            if self.number >= self.window.end || self.source.read_until(b'\n', &mut self.line)? == 0
            {
                return Ok(false);
            } else if self.number >= self.window.start {
                return Ok(true);
            }
        }
    }

    /// Reads the next row into `record`. Returns false at the end of the text.
    pub fn read(&mut self, record: &mut Record) -> io::Result<bool> {
        if !self.next_line()? {
            return Ok(false);
        }
        record.start(self.number);
        record.spaced = self.separator == b' ';
        let (mut quoted, mut fresh, mut at) = (false, true, 0);
        let mut plain_from = self.plain_from();
        while quoted || at < plain_from {
            let Some(&byte) = self.line.get(at) else {
                if !self.next_line()? {
                    record.unclosed = true;
                    record.end_cell();
                    return Ok(true);
                }
                (at, plain_from) = (0, self.plain_from());
                continue;
            };
            at += 1;
            match byte {
                b'"' if quoted && self.line[at] == b'"' => {
                    record.push_byte(byte);
                    at += 1;
                }
                b'"' if quoted || fresh => {
                    record.quoted.extend(fresh.then_some(record.len()));
                    (quoted, fresh) = (!quoted, false);
                }
                b' ' if fresh => {}
                _ if byte == self.separator && !quoted => {
                    record.end_cell();
                    fresh = true;
                }
                _ => {
                    record.push_byte(byte);
                    fresh = false;
                }
            }
        }
        let rest = if self.separator == b' ' { &[] } else { &self.line[at..self.line.len() - 1] };
        record.finish_with(rest, self.separator);
        Ok(true)
    }

    /// The position after the line's last quote, from which it can be split by the fast path. A
    /// line that spaces separate has no such part.
    fn plain_from(&self) -> usize {
        if self.separator == b' ' {
            self.line.trim_ascii_end().len()
        } else {
            memchr::memrchr(b'"', &self.line).map_or(0, |last| last + 1)
        }
    }
}
