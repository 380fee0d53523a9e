//! Which part of a table is titles, which is labels, and which is numbers.

use std::ops::Range;

use super::cell::{is_number, is_text};
use super::labels::{counting_column, is_header, is_index};
use super::record::Record;
use super::titles::{header_cells, left_margin, without_titles};
use crate::formats::common::{Fault, ReadError, ReadOptions};
use crate::warning::Warning;

pub struct Layout {
    /// The columns' labels alone, with the line that they are on.
    pub header: Option<Record>,
    /// The line of the first row of numbers.
    pub first_line: u64,
    /// The columns that make up a row's label.
    pub labels: Range<usize>,
    pub values: Range<usize>,
    /// Columns among `values` that hold nothing but text, and so join the label.
    pub text_columns: Vec<usize>,
    pub warnings: Vec<Warning>,
}

impl Layout {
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

        // Only where the last column is not in quotes, since some programs quote everything.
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
                && (cornerless || empty_corner || is_index(&names, body, start, &mut warnings)) =>
            {
                1 + (start + 1..end - 1).take_while(|&at| is_label_column(body, at)).count()
            }
            // With two rows, a word under a number is a stray and not a column of labels.
            None if !header && !quoted_index && rows.len() == 2 && is_number(first.cell(start)) => {
                0
            }
            None => labels,
        };
        if !header && labels == 0 && options.label_columns.is_none() {
            warnings.extend(counting_column(rows, start));
        }
        if start + labels >= end {
            let problem =
                format!("label_columns={labels} leaves none of the {} columns", end - start);
            return Err(ReadError::new(Fault::BadOption, problem));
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
        if let Some(first) = text_columns.first() {
            let message =
                format!("column {} holds text, which was added to the rows' labels", first + 1);
            warnings.push(Warning::new("text_column", message));
        }
        let header = match names.len().checked_sub(values.len()) {
            _ if !header => None,
            Some(corner) if corner == labels || cornerless => {
                let mut header = Record::default();
                header.start(first.line);
                let kept = values
                    .clone()
                    .zip(&names[corner..])
                    .filter(|(at, _)| !text_columns.contains(at));
                kept.for_each(|(_, name)| header.push_cell(name));
                Some(header)
            }
            _ => {
                let (line, count, width) = (first.line, names.len(), end - start);
                return Err(ReadError::malformed(format!(
                    "line {line} has {count} labels, and the table has {width} columns"
                )));
            }
        };
        let first_line = first.line + u64::from(header.is_some());
        Ok(Self {
            header,
            first_line,
            labels: start..start + labels,
            values,
            text_columns,
            warnings,
        })
    }
}

/// Most of a column must be text, so that a stray word cannot turn numbers into labels.
fn is_label_column(rows: &[Record], at: usize) -> bool {
    let count = |is: fn(&[u8]) -> bool| rows.iter().filter(|row| is(row.cell(at))).count();
    count(is_text) > count(is_number)
}
