//! Writes CSV and TSV.

use std::io::{self, Write};

use serde::Serialize;

use super::cell::guarded;
use crate::matrix::{Dense, Labels};

/// A factor without labels is bare numbers. One with labels also names its components, so that
/// it has both a header and an index, as `pandas.read_csv(..., index_col=0)` expects.
pub fn write(
    matrix: &Dense,
    labels: &Labels,
    separator: u8,
    out: &mut dyn Write,
) -> io::Result<()> {
    let (row_labels, col_labels) = (labels.rows.as_deref(), labels.cols.as_deref());
    let labelled = row_labels.is_some() || col_labels.is_some();
    let name = |labels: Option<&[String]>, at: usize| match labels {
        Some(labels) => guarded(&labels[at]),
        None => format!("component_{}", at + 1),
    };
    let mut table = csv::WriterBuilder::new().delimiter(separator).from_writer(out);
    if labelled {
        table.write_field("")?;
        table.write_record((0..matrix.cols).map(|col| name(col_labels, col)))?;
    }
    let mut number = zmij::Buffer::new();
    for row in 0..matrix.rows {
        if labelled {
            table.write_field(name(row_labels, row))?;
        }
        for value in matrix.row(row) {
            table.write_field(number.format(value))?;
        }
        table.write_record(None::<&[u8]>)?;
    }
    table.flush()
}

/// Writes flat records under a header of their field names, which stands even without records.
pub fn write_records<R: Serialize + Default>(
    records: &[R],
    separator: u8,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut table =
        csv::WriterBuilder::new().delimiter(separator).has_headers(false).from_writer(out);
    table.write_record(
        serde_json::to_value(R::default())?
            .as_object()
            .into_iter()
            .flat_map(|fields| fields.keys()),
    )?;
    records.iter().try_for_each(|record| table.serialize(record))?;
    table.flush()
}
