//! A file to read.

use std::io::{self, Read, Seek};

pub trait Source: Read + Seek + Send {}

impl<S: Read + Seek + Send> Source for S {}

/// Reads enough of a file's start to recognise its format, and rewinds the file.
pub fn first_bytes(source: &mut dyn Source) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    source.take(4096).read_to_end(&mut start)?;
    source.rewind()?;
    Ok(start)
}
