//! The rows of a table, once its layout is known.

use super::footer::Footer;
use super::layout::Layout;
use super::record::Record;
use super::rows::{Grid, for_each_row};
use crate::formats::common::{
    Decimal, DenseBuilder, ReadError, ReadErrorKind, check_cell, excerpt,
};
use crate::formats::tables::cell;
use crate::formats::tables::raw_labels::RawLabels;
use crate::matrix::Matrix;
use crate::warning::Warning;

pub struct Table {
    pub matrix: Matrix,
    pub labels: RawLabels,
    pub decimal: Decimal,
    /// The place and the text of a cell such as `1,234`, if no other cell showed which mark is the
    /// decimal one.
    pub ambiguous: Option<(String, String)>,
    pub warnings: Vec<Warning>,
    pub footer_lines: Option<u64>,
    pub first_negative: Option<String>,
}

/// An error, and how many cells were read before it.
pub struct FailedRead {
    pub error: ReadError,
    pub at: usize,
}

struct Reader<'a> {
    layout: &'a Layout,
    decimal: Decimal,
    values: DenseBuilder,
    /// The numbers of the row being read.
    row: Vec<f64>,
    row_labels: Vec<Vec<u8>>,
    /// Whether some cell can be read only with this decimal mark, which shows that it is the right
    /// one.
    settled: bool,
    ambiguous: Option<(String, String)>,
    /// The line of the first row that has only separators, and whether any data have followed it.
    gap: Option<(u64, bool)>,
    first_negative: Option<String>,
    footer: Footer,
}

pub fn read(grid: &mut dyn Grid, layout: &Layout, decimal: Decimal) -> Result<Table, FailedRead> {
    let (values, row_labels) = (DenseBuilder::new(grid.spill(), layout.values.len()), Vec::new());
    let row = Vec::new();
    let mut reader = Reader {
        layout,
        decimal,
        values,
        row,
        row_labels,
        settled: false,
        ambiguous: None,
        gap: None,
        first_negative: None,
        footer: Footer::default(),
    };
    for_each_row(grid, |record| reader.add(record))
        .map_err(|error| FailedRead { error, at: reader.values.cells() + reader.row.len() })?;

    let rows = Some(reader.row_labels).filter(|labels| !labels.is_empty());
    let cols = layout.header.as_ref().map(|header| header.cells().map(<[u8]>::to_vec).collect());
    let (footer_lines, footer_warning) = reader.footer.finish();
    let mut warnings = Vec::from_iter(footer_warning);

    if let Some((line, true)) = reader.gap.filter(|_| rows.is_none()) {
        let message = format!(
            "line {line} holds only separators and was left out, so later rows have moved up"
        );
        warnings.push(Warning::new("empty_row_skipped", message));
    }
    Ok(Table {
        matrix: reader
            .values
            .finish()
            .map_err(|error| FailedRead { error: error.into(), at: usize::MAX })?,
        labels: RawLabels([rows, cols]),
        decimal,
        ambiguous: reader.ambiguous.filter(|_| !reader.settled),
        first_negative: reader.first_negative,
        footer_lines,
        warnings,
    })
}

impl Reader<'_> {
    fn add(&mut self, record: &Record) -> Result<(), ReadError> {
        let Layout { first_line, span, values, .. } = self.layout;
        if record.line < *first_line {
            return Ok(());
        }
        record.check_closed()?;
        if record.is_blank() {
            self.gap = self.gap.or((record.len() > 1).then_some((record.line, false)));
            return Ok(());
        }
        let fits = record.fits(span.end);
        if record.is_comment() && (!fits || values[0] == span.start || record.filled() == 1) {
            return Ok(());
        }
        if self.footer.holds(record, span.end, values) {
            return Ok(());
        }
        self.footer.release().iter().chain([record]).try_for_each(|record| self.add_row(record))
    }

    fn add_row(&mut self, record: &Record) -> Result<(), ReadError> {
        let Layout { first_line, span, labels, values, .. } = self.layout;
        let fits = record.fits(span.end);
        if !fits || (0..span.start).any(|at| !record.cell(at).is_empty()) {
            let (line, count) = (record.line, record.len());
            let may_be_header =
                line == *first_line && count + 1 == span.end && self.layout.header.is_none();
            let hint = if may_be_header { "; if it holds labels, set header=true" } else { "" };
            return Err(ReadError::malformed(format!(
                "line {line} has {count} fields, and the table has {}{hint}",
                span.end
            )));
        }
        self.gap = self.gap.map(|(line, _)| (line, true));
        if !labels.is_empty() {
            let parts = labels.iter().map(|&at| record.cell(at));
            let parts: Vec<&[u8]> = parts.filter(|part| !part.is_empty()).collect();
            self.row_labels.push(parts.join(&b' '));
        }
        for &at in values {
            let text = record.cell(at);
            if let Some((value, has_point)) = cell::short_decimal(text)
                && (!has_point || (self.settled && self.decimal == Decimal::Point))
            {
                self.row.push(value);
                continue;
            }
            let value =
                cell::value(text, self.decimal).ok_or_else(|| self.not_a_number(record, at))?;
            self.row.push(check_cell(value, || record.place(at))?);
            if value < 0.0 {
                self.first_negative
                    .get_or_insert_with(|| format!("{}: {value:?}", record.place(at)));
            }
            if !self.settled && text.iter().any(|byte| matches!(byte, b'.' | b',')) {
                let other =
                    if self.decimal == Decimal::Point { Decimal::Comma } else { Decimal::Point };
                self.settled = cell::value(text, other).is_none();
                self.ambiguous.get_or_insert_with(|| (record.place(at), excerpt(text)));
            }
        }
        self.values.push(&self.row)?;
        self.row.clear();
        Ok(())
    }

    fn not_a_number(&self, record: &Record, at: usize) -> ReadError {
        let Layout { header, first_line, span, .. } = self.layout;
        let text = record.cell(at);
        let hint = if record.len() == 1 && record.line == 1 && text.contains(&b'.') {
            "; to send a file with curl, put @ before its name".into()
        } else if cell::is_number(text) {
            "; write plain numbers, with one decimal mark throughout".into()
        } else if header.is_none() && record.line == *first_line {
            "; if this line holds labels, set header=true".into()
        } else if at < span.start + 3 && at + 1 < span.end && !text.starts_with(b"#") {
            format!("; if this column holds labels, set label_columns={}", at + 1 - span.start)
        } else {
            format!("; if this column is not data, set ignore_columns={}", at + 1)
        };
        ReadError::new(ReadErrorKind::BadCell, format!("{} is not a number{hint}", excerpt(text)))
            .within(record.place(at))
    }
}
