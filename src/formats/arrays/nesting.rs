//! Limits how deep JSON nests, as it is read.

use std::io::{self, Read};

/// The error kind that stands for "nested too deeply". It was chosen because reading a file never
/// raises it otherwise.
pub const TOO_DEEP: io::ErrorKind = io::ErrorKind::ArgumentListTooLong;

pub struct Nesting<R> {
    source: R,
    /// How many more brackets may open.
    left: usize,
    in_string: bool,
    escaped: bool,
}

impl<R> Nesting<R> {
    pub fn within(depth: u8, source: R) -> Self {
        Self { source, left: depth.into(), in_string: false, escaped: false }
    }
}

impl<R: Read> Read for Nesting<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        for byte in &buffer[..count] {
            match byte {
                _ if self.escaped => self.escaped = false,
                b'"' => self.in_string = !self.in_string,
                _ if self.in_string => self.escaped = *byte == b'\\',
                b'[' | b'{' => self.left = self.left.checked_sub(1).ok_or(TOO_DEEP)?,
                b']' | b'}' => self.left += 1,
                _ => {}
            }
        }
        Ok(count)
    }
}
