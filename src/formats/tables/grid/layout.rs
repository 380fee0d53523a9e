//! Which part of a table is titles, which is labels, and which is numbers.

use std::ops::Range;

use super::labels::{is_header, is_index};
use super::record::Record;
use super::titles::{header_cells, left_margin, without_titles};
use crate::formats::common::{Decimal, ReadError, ReadErrorKind, ReadOptions};
use crate::formats::tables::cell::{is_number, is_text, value};
use crate::formats::tables::columns::{Column, Role, assign_roles, ignored_names};
use crate::warning::Warning;

pub struct Layout {
    /// The labels of the value columns, as a record with the header's line number.
    pub header: Option<Record>,
    /// The line of the first row of numbers.
    pub first_line: u64,
    /// The columns that the table takes up, without its margins.
    pub span: Range<usize>,
    /// The columns that make up a row's label.
    pub labels: Vec<usize>,
    /// The columns that hold the matrix. There is at least one.
    pub values: Vec<usize>,
    pub ignored: Option<Vec<String>>,
    pub warnings: Vec<Warning>,
}

/// A first reading of a table's header and columns. The roles depend only on which cells are text
/// and which are numbers, and not yet on what the headings mean.
pub struct Geometry {
    pub header: Option<Record>,
    pub first_line: u64,
    pub span: Range<usize>,
    pub columns: Vec<Column>,
    pub warnings: Vec<Warning>,
}

impl Geometry {
    /// `sample` is the table's first rows that are not blank.
    pub fn detect(sample: &[Record], options: &ReadOptions) -> Result<Self, ReadError> {
        if sample.is_empty() {
            return Err(ReadError::malformed("the file is empty"));
        }
        sample.iter().try_for_each(Record::check_closed)?;
        let mut warnings = Vec::new();
        let rows = match options.skip_lines {
            Some(_) => sample,
            None => without_titles(sample, options, &mut warnings),
        };
        let (first, body) = (
            &rows[0],
            if rows.len() > 1 && options.header != Some(false) { &rows[1..] } else { rows },
        );
        // Columns at either edge that are empty throughout are margins, or trailing separators.
        let start = left_margin(rows);
        let even = body.iter().filter(|row| row.len() == body[0].len());
        let end = even.map(Record::filled).max().unwrap_or(0);

        // Quotes mark a number as a label only if the last column has none, since some programs
        // quote every cell.
        let quotes_tell =
            end > start + 1 && body.iter().all(|row| !row.quoted.contains(&(end - 1)));
        let quoted_index = quotes_tell && body.iter().all(|row| row.is_quoted_number(start));
        let quoted_header =
            quotes_tell && (start..first.filled()).all(|at| first.is_quoted_number(at));
        let leading = (start..end.saturating_sub(1))
            .take_while(|&at| is_label_column(body, at) || (at == start && quoted_index))
            .count();
        let labels = options.label_columns.unwrap_or(leading);
        let names = header_cells(first, start, end);
        // R leaves out the corner cell.
        let cornerless = first.len() < body[0].len()
            && names.len() + 1 == end - start
            && (names.iter().any(|name| is_text(name))
                || quoted_header
                || options.header == Some(true));
        let empty_corner = names.len() > 1 && names[0].is_empty();
        let header = options.header.unwrap_or_else(|| {
            rows.len() > 1
                && (cornerless
                    || quoted_header
                    || first.is_comment()
                    || is_header(&names, body, start, labels, &mut warnings))
        });
        let end = if header && cornerless { end } else { end.max(start + names.len()) };

        let labels = match options.label_columns {
            Some(count) => count,
            None if header
                && labels == 0
                && (cornerless || empty_corner || is_index(&names, body, start)) =>
            {
                1 + (start + 1..end - 1).take_while(|&at| is_label_column(body, at)).count()
            }
            // In a table of two rows, a word under a number is a bad cell, and does not make its
            // column one of labels.
            None if !header && !quoted_index && rows.len() == 2 && is_number(first.cell(start)) => {
                0
            }
            None => labels,
        };

        if start + labels >= end {
            let problem =
                format!("label_columns={labels} leaves none of the {} columns", end - start);
            return Err(ReadError::new(ReadErrorKind::BadOption, problem));
        }
        let values = start + labels..end;
        let only_text = |&at: &usize| {
            let cells = || body.iter().map(move |row| row.cell(at));
            cells().filter(|cell| is_text(cell)).count() >= 3 && !cells().any(is_number)
        };
        let mut text_columns: Vec<usize> = values.clone().filter(only_text).collect();
        if !header || text_columns.len() == values.len() {
            text_columns.clear();
        }
        let corner = usize::from(cornerless && header);
        if header && names.len() + corner != end - start {
            let (line, count, width) = (first.line, names.len(), end - start);
            return Err(ReadError::malformed(format!(
                "line {line} has {count} labels, and the table has {width} columns"
            )));
        }
        let first_line = first.line + u64::from(header);
        let header = header.then(|| {
            let mut header = Record::default();
            header.start(first.line);
            (0..start + corner).for_each(|_| header.end_cell());
            names.iter().for_each(|name| header.push_cell(name));
            header
        });
        let column = |at: usize| {
            let name = header.as_ref().map(|header| decoded(header.cell(at))).unwrap_or_default();
            let is_label = at < values.start || text_columns.contains(&at);
            let mut column =
                Column::new(at, name, if is_label { Role::Label } else { Role::Value });
            for cell in rows[usize::from(header.is_some())..]
                .iter()
                .filter(|row| !row.is_comment())
                .map(|row| row.cell(at))
            {
                column.push(
                    cell,
                    value(cell, options.decimal.unwrap_or(Decimal::Point))
                        .or_else(|| value(cell, Decimal::Comma)),
                );
            }
            column
        };
        Ok(Self {
            columns: (start..end).map(column).collect(),
            header,
            first_line,
            span: start..end,
            warnings,
        })
    }

    /// Decides each column's final role, from its heading and its values.
    pub fn into_layout(self, options: &ReadOptions) -> Result<Layout, ReadError> {
        let Self { header, first_line, span, mut columns, mut warnings } = self;
        warnings.extend(assign_roles(&mut columns, options)?);
        let with_role = |role| {
            Vec::from_iter(
                columns.iter().filter(|column| column.role == role).map(|column| column.at),
            )
        };
        let (labels, values) = (with_role(Role::Label), with_role(Role::Value));
        let header = header.map(|all| {
            let mut header = Record::default();
            header.start(all.line);
            values.iter().for_each(|&at| header.push_cell(all.cell(at)));
            header
        });
        Ok(Layout {
            header,
            first_line,
            span,
            labels,
            values,
            ignored: ignored_names(&columns),
            warnings,
        })
    }
}

fn decoded(text: &[u8]) -> String {
    str::from_utf8(text)
        .map_or_else(|_| encoding_rs::WINDOWS_1252.decode(text).0.into_owned(), str::to_owned)
}

/// Most of a column must be text, so that a stray word cannot turn numbers into labels.
fn is_label_column(rows: &[Record], at: usize) -> bool {
    let count = |is: fn(&[u8]) -> bool| rows.iter().filter(|row| is(row.cell(at))).count();
    count(is_text) > count(is_number)
}
