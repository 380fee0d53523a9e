//! Reads a table by its layout, and settles its decimal mark.

use super::layout::{Geometry, Layout};
use super::record::Record;
use super::rows::Grid;
use super::{body, long};
use crate::formats::common::{
    Decimal, ParsedMatrix, ReadAs, ReadError, ReadErrorKind, ReadOptions,
};
use crate::formats::tables::columns::long_columns;
use crate::matrix::Labelled;
use crate::warning::Warning;

/// Reads a table, wide or long, whose first rows are `sample`.
pub fn read(
    grid: &mut dyn Grid,
    sample: &[Record],
    options: &ReadOptions,
    decimal: Option<Decimal>,
    read_as: ReadAs,
) -> Result<ParsedMatrix, ReadError> {
    let mut geometry = Geometry::detect(sample, options)?;
    match long_columns(&geometry.columns, options, &mut geometry.warnings)? {
        Some(columns) => long::read(grid, geometry, &columns, decimal, read_as),
        None => read_table(grid, geometry.into_layout(options)?, decimal, read_as),
    }
}

/// Reads the table that `layout` describes. `read_as` comes with what the caller has detected.
pub fn read_table(
    grid: &mut dyn Grid,
    layout: Layout,
    decimal: Option<Decimal>,
    read_as: ReadAs,
) -> Result<ParsedMatrix, ReadError> {
    let table = match body::read(grid, &layout, decimal.unwrap_or(Decimal::Point)) {
        Err(first) if decimal.is_none() && first.error.fault == ReadErrorKind::BadCell => {
            // Tries again with a decimal comma. If that fails too, the attempt that got further is
            // more likely right, so its error is reported.
            body::read(grid, &layout, Decimal::Comma)
                .map_err(|second| if second.at > first.at { second } else { first })
        }
        table => table,
    };
    let table = table.map_err(|failure| failure.error)?;
    let mut warnings = [layout.warnings, table.warnings].concat();
    if let Some((place, text)) = table.ambiguous.filter(|_| decimal.is_none()) {
        let problem =
            format!("{place}: the mark in {text} could be a decimal one or separate thousands");
        // A point is usually decimal. So is a comma, except in a file that commas separate.
        if text.contains(',') && read_as.separator.as_deref() != Some(",") {
            return Err(ReadError::new(
                ReadErrorKind::BadCell,
                format!("{problem}; set decimal=comma or decimal=point"),
            ));
        }
        let message = format!(
            "{problem}. It was read as with decimal=point; decimal=comma is the other reading."
        );
        warnings.push(Warning::new("ambiguous_decimal", message));
    }
    let (labels, encoding) = table.labels.decoded(&read_as, &mut warnings);
    let read_as = ReadAs {
        encoding,
        decimal: Some(table.decimal),
        header: Some(layout.header.is_some()),
        label_columns: Some(layout.labels.len()),
        ignored_columns: layout.ignored,
        lines_skipped: Some(layout.header.map_or(layout.first_line, |header| header.line) - 1),
        footer_lines: table.footer_lines,
        ..read_as
    };
    Ok(ParsedMatrix {
        content: Labelled { matrix: table.matrix, labels },
        read_as,
        warnings,
        first_negative: table.first_negative,
    })
}
