//! The formats in which results are downloaded.

use std::io::{self, Write};

use super::arrays::{json, mtx, npy};
use super::tables::delimited;
use crate::choice::choice;
use crate::matrix::{InFile, Labelled, Matrix, Rows};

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

/// A matrix to download.
pub enum Downloadable {
    InMemory(Labelled),
    /// A factor that is read straight from its stored file, row by row. It cannot be written as
    /// `mtx`, which goes column by column.
    InFile(InFile),
}

/// Writes a matrix so that every number reads back exactly.
pub fn write(matrix: &Downloadable, format: OutputFormat, out: &mut dyn Write) -> io::Result<()> {
    let rows: &dyn Rows = match matrix {
        Downloadable::InMemory(held) => held,
        Downloadable::InFile(file) => file,
    };
    match (format, matrix) {
        (OutputFormat::Json, _) => json::write(rows, out),
        (OutputFormat::Csv, _) => delimited::write(rows, b',', out),
        (OutputFormat::Tsv, _) => delimited::write(rows, b'\t', out),
        (OutputFormat::Npy, _) => npy::write(rows, out),
        (OutputFormat::Mtx, Downloadable::InMemory(held)) => match &held.matrix {
            Matrix::Sparse(sparse) => mtx::write_entries(sparse, out),
            other => mtx::write(&other.as_dense(), out),
        },
        (OutputFormat::Mtx, Downloadable::InFile(_)) => Err(io::ErrorKind::Unsupported.into()),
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
