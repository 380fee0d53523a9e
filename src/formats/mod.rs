//! Bytes to labelled matrices and back, a file per format.

mod binary;
mod bundle;
mod compressed;
mod delimited;
mod detect;
mod error;
mod gct;
mod hdf5;
pub mod isolated;
mod json;
mod mat;
mod mtx;
mod names;
mod nesting;
mod npy;
mod npz;
mod opened;
mod options;
mod parquet;
mod parse;
mod sheet;
mod split;
mod spool;
mod table;
#[cfg(test)]
mod tests;
mod text;

use std::io::{self, Read, Seek, Write};

pub use bundle::Bundle;
pub use detect::is_recognisable;
pub use error::{Fault, ReadError};
pub use json::{Document, LONGEST_FIELD, MOST_FIELDS, is_object as is_json_object};
pub use names::NameFiles;
pub use opened::{Opened, TEXT_BYTES_PER_BYTE};
pub use options::{Compression, Decimal, Format, ReadAs, ReadOptions};
pub use spool::{IN_MEMORY, Room, Spool};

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
    /// Its place and value, where the file can say more than a row and a column.
    pub first_negative: Option<String>,
}

impl Reading {
    fn new(content: impl Into<Labelled>, format: Format) -> Self {
        Self {
            content: content.into(),
            read_as: ReadAs::new(format),
            warnings: Vec::new(),
            first_negative: None,
        }
    }

    /// Applies what does not depend on the format.
    pub fn finished(
        mut self,
        options: &ReadOptions,
        names: NameFiles,
        room: &Room,
    ) -> Result<Self, ReadError> {
        options.check_apply_to(self.read_as.format)?;
        let (rows, cols) = self.content.matrix.shape();
        error::check_shape(rows as u64, cols as u64)?;
        let labels = &mut self.content.labels;
        // A feature's line has its id and then its name.
        for (labels, part, file, field, count, what) in [
            (&mut labels.rows, "features", names.features, 1, rows, "rows"),
            (&mut labels.cols, "barcodes", names.barcodes, 0, cols, "columns"),
        ] {
            let origin = if file.is_some() { part } else { "the file" };
            if let Some(file) = file {
                *labels = Some(names::read(file, field, room).map_err(|error| error.within(part))?);
            }
            if let Some(found) = labels.as_ref().map(Vec::len).filter(|&found| found != count) {
                return Err(ReadError::malformed(format!(
                    "{origin} has {found} labels for {count} {what}"
                )));
            }
        }

        if options.transpose == Some(true) {
            self.first_negative =
                self.first_negative.or_else(|| self.content.matrix.first_negative());
            self.content = self.content.transposed();
            self.read_as.transpose = true;
        }
        Ok(self)
    }
}

/// The name of a component that has none of its own.
pub fn component_name(index: usize) -> String {
    format!("component_{}", index + 1)
}

/// Enough of a file to recognise it by. Leaves the file at its start.
pub fn first_bytes(source: &mut dyn Source) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    source.take(4096).read_to_end(&mut start)?;
    source.rewind()?;
    Ok(start)
}

choice! {
    /// A format in which a factor can be downloaded.
    pub enum OutputFormat { Json, Csv, Tsv, Npy, Mtx }
}

choice! {
    /// A format in which a whole result can be downloaded.
    pub enum BundleFormat { Npz, Xlsx }
}

/// A format of a download.
pub trait Media: Copy + std::fmt::Display {
    fn media_type(self) -> &'static str;
}

impl Media for BundleFormat {
    fn media_type(self) -> &'static str {
        match self {
            Self::Npz => "application/x-npz",
            Self::Xlsx => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        }
    }
}

impl Media for OutputFormat {
    fn media_type(self) -> &'static str {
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
