//! Reads a table whose layout is known, and settles its decimal mark.

use super::body;
use super::layout::Layout;
use super::rows::Grid;
use crate::formats::common::{Decimal, Fault, ReadAs, ReadError, Reading};
use crate::matrix::Labelled;
use crate::warning::Warning;

/// Reads the table that `layout` describes. `read_as` comes with what the caller has detected.
pub fn read_table(
    grid: &mut dyn Grid,
    layout: Layout,
    decimal: Option<Decimal>,
    read_as: ReadAs,
) -> Result<Reading, ReadError> {
    let table = match body::read(grid, &layout, decimal.unwrap_or(Decimal::Point)) {
        Err(first) if decimal.is_none() && first.error.fault == Fault::BadCell => {
            // Whichever reading gets further has the better claim, and so has its error.
            body::read(grid, &layout, Decimal::Comma)
                .map_err(|second| if second.at > first.at { second } else { first })
        }
        table => table,
    };
    let table = table.map_err(|stop| stop.error)?;
    let mut warnings = [layout.warnings, table.warnings].concat();
    if let Some((place, text)) = table.ambiguous.filter(|_| decimal.is_none()) {
        let problem =
            format!("{place}: the mark in {text} could be a decimal one or separate thousands");
        // A point is usually decimal. So is a comma, except in a file that commas separate.
        if text.contains(',') && read_as.separator.as_deref() != Some(",") {
            return Err(ReadError::new(
                Fault::BadCell,
                format!("{problem}; set decimal=comma or decimal=point"),
            ));
        }
        let message = format!(
            "{problem}. It was read as with decimal=point; decimal=comma is the other reading."
        );
        warnings.push(Warning::new("ambiguous_decimal", message));
    }
    let (labels, encoding) = table.labels.decoded();
    if encoding.is_some() && read_as.encoding.is_some() {
        let message =
            "the labels are not UTF-8, and were read as Windows-1252; `encoding` settles it";
        warnings.push(Warning::new("guessed_encoding", message));
    }
    let read_as = ReadAs {
        encoding: encoding.map(str::to_owned).or(read_as.encoding),
        decimal: Some(table.decimal),
        header: Some(layout.header.is_some()),
        label_columns: Some(layout.labels.len()),
        ignored_columns: layout.ignored,
        lines_skipped: Some(layout.header.map_or(layout.first_line, |header| header.line) - 1),
        footer_lines: table.footer_lines,
        ..read_as
    };
    Ok(Reading {
        content: Labelled { matrix: table.matrix, labels },
        read_as,
        warnings,
        first_negative: table.first_negative,
    })
}
