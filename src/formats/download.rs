//! The formats in which results are downloaded.

use std::io::{self, Write};

use super::arrays::{json, mtx, npy};
use super::tables::delimited;
use crate::choice::choice;
use crate::matrix::{Labelled, Matrix};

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

/// Writes a matrix so that every number reads back exactly.
pub fn write(factor: &Labelled, format: OutputFormat, out: &mut dyn Write) -> io::Result<()> {
    if let (Matrix::Sparse(sparse), OutputFormat::Mtx) = (&factor.matrix, format) {
        return mtx::write_entries(sparse, out);
    }
    let (matrix, labels) = (&*factor.matrix.as_dense(), &factor.labels);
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
