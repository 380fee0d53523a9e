//! A file to read.

use std::io::{self, Read, Seek};

pub trait Source: Read + Seek + Send {}

impl<S: Read + Seek + Send> Source for S {}

/// Enough of a file to recognise it by. Leaves the file at its start.
pub fn first_bytes(source: &mut dyn Source) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    source.take(4096).read_to_end(&mut start)?;
    source.rewind()?;
    Ok(start)
}
