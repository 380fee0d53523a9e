//! Bytes to labelled matrices and back, a file per format.

mod compressed;
mod delimited;
mod error;
mod json;
mod mtx;
mod npy;
mod npz;
mod options;
mod split;
mod table;
#[cfg(test)]
mod tests;
mod text;

use std::io::{self, Read, Seek, Write};

pub use error::{Fault, ReadError};
pub use json::{Document, is_object as is_json_object};
pub use options::{Decimal, Format, ReadAs, ReadOptions};

use crate::choice::choice;
use crate::matrix::Labelled;
use crate::warning::Warning;

/// A file to read.
pub trait Source: Read + Seek + Send {}
impl<S: Read + Seek + Send> Source for S {}

/// A matrix, and how it was understood.
#[derive(Debug)]
pub struct Reading {
    pub content: Labelled,
    pub read_as: ReadAs,
    pub warnings: Vec<Warning>,
}

impl Reading {
    fn new(content: impl Into<Labelled>, format: Format) -> Self {
        Self { content: content.into(), read_as: ReadAs::new(format), warnings: Vec::new() }
    }

    /// Applies the options that do not depend on the format.
    pub fn finished(mut self, options: &ReadOptions) -> Result<Self, ReadError> {
        options.check_apply_to(self.read_as.format)?;
        let (rows, cols) = self.content.matrix.shape();
        error::check_shape(rows as u64, cols as u64)?;
        self.content.matrix.values_mut().narrow();
        if options.transpose == Some(true) {
            self.content = self.content.transposed();
            self.read_as.transpose = true;
        }
        Ok(self)
    }
}

/// Reads a matrix, telling its format from its content unless `options` name one.
pub fn read(source: &mut dyn Source, options: &ReadOptions) -> Result<Reading, ReadError> {
    let format = match options.format {
        Some(format) => format,
        None => detect(&first_bytes(source)?)?,
    };
    let reading = match format {
        Format::Csv | Format::Tsv => delimited::read(source, options),
        Format::Json => json::read(source),
        Format::Mtx => mtx::read(source),
        Format::Npy => npy::read(source),
        Format::Npz => npz::read(source),
    };
    reading?.finished(options)
}

/// Enough of a file to recognise it by. Leaves the file at its start.
pub fn first_bytes(source: &mut dyn Source) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    source.take(4096).read_to_end(&mut start)?;
    source.rewind()?;
    Ok(start)
}

fn detect(start: &[u8]) -> Result<Format, ReadError> {
    let text = text::opening(start);
    if start.starts_with(b"\x93NUMPY") {
        Ok(Format::Npy)
    } else if start.starts_with(b"PK\x03\x04") {
        Ok(Format::Npz)
    } else if text.get(..14).is_some_and(|banner| banner.eq_ignore_ascii_case(b"%%MatrixMarket")) {
        Ok(Format::Mtx)
    } else if json::is_object(start) || json::is_array(start) {
        Ok(Format::Json)
    } else if text.contains(&0) {
        Err(ReadError::new(
            Fault::UnknownFormat,
            "this is a binary file of an unknown kind: send CSV, TSV, JSON, Matrix Market, .npy or .npz",
        ))
    } else {
        Ok(Format::Csv)
    }
}

/// Whether a file is in a format that announces itself, or has the several lines of a table.
pub fn is_recognisable(start: &[u8]) -> bool {
    detect(start).is_ok_and(|format| format != Format::Csv || start.trim_ascii().contains(&b'\n'))
}

choice! {
    /// A format in which a factor can be downloaded.
    pub enum OutputFormat { Json, Csv, Tsv, Npy, Mtx }
}

impl OutputFormat {
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::Csv => "text/csv; charset=utf-8",
            Self::Tsv => "text/tab-separated-values; charset=utf-8",
            Self::Npy => "application/x-npy",
            Self::Mtx => "text/x-matrix-market",
        }
    }
}

/// Writes a factor so that every number reads back exactly.
pub fn write(factor: Labelled, format: OutputFormat, out: &mut dyn Write) -> io::Result<()> {
    let (matrix, labels) = (&factor.matrix.into_dense(), &factor.labels);
    match format {
        OutputFormat::Json => json::write(matrix, labels, out),
        OutputFormat::Csv => delimited::write(matrix, labels, b',', out),
        OutputFormat::Tsv => delimited::write(matrix, labels, b'\t', out),
        OutputFormat::Npy => npy::write(matrix, out),
        OutputFormat::Mtx => mtx::write(matrix, out),
    }
}

/// Writes flat records, such as a trace's points, as TSV or else as CSV.
pub fn write_records<R: serde::Serialize + Default>(
    records: &[R],
    format: OutputFormat,
    out: &mut dyn Write,
) -> io::Result<()> {
    delimited::write_records(records, if format == OutputFormat::Tsv { b'\t' } else { b',' }, out)
}
