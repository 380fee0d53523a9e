//! Which part of a table is labels, and which is numbers.

use super::cell::{is_number, is_text, value};
use super::records::Record;
use crate::formats::{Fault, ReadError, ReadOptions};
use crate::warning::Warning;

pub struct Layout {
    pub header: bool,
    pub label_columns: usize,
    /// Columns of numbers.
    pub cols: usize,
    pub warnings: Vec<Warning>,
}

impl Layout {
    /// `sample` is the table's first records, at least one.
    pub fn detect(sample: &[Record], options: &ReadOptions) -> Result<Self, ReadError> {
        let first = &sample[0];
        let body =
            if sample.len() > 1 && options.header != Some(false) { &sample[1..] } else { sample };
        // Most of a column must be text, so that a stray word cannot turn numbers into labels.
        let is_labels = |at: usize| {
            let count = |is: fn(&[u8]) -> bool| body.iter().filter(|row| is(row.cell(at))).count();
            count(is_text) > count(is_number)
        };
        let text_columns = (0..body[0].len() - 1).take_while(|&at| is_labels(at)).count();
        let labels = options.label_columns.unwrap_or(text_columns);
        // R leaves out the corner cell.
        let cornerless = first.len() + 1 == body[0].len() && first.cells().all(is_text);
        let empty_corner = first.cell(0).is_empty() && first.len() > 1;
        let names: Vec<&[u8]> = first.cells().skip(labels.max(usize::from(empty_corner))).collect();

        let mut warnings = Vec::new();
        let header = options.header.unwrap_or_else(|| {
            let texts = names.iter().filter(|name| is_text(name)).count();
            let all_text = texts > 0 && !names.iter().any(|name| is_number(name));
            let counted = years_or_counter(&names);
            if sample.len() > 1 && counted && !empty_corner && labels == 0 {
                warnings.push(Warning::new(
                    "possible_header",
                    "line 1 was read as numbers, but looks like column labels; header settles it",
                ));
            }
            sample.len() > 1
                && (all_text
                    || cornerless
                    || (empty_corner && (labels > 0 || counted || texts > 0))
                    || (labels > 0 && counted))
        });
        let label_columns = match options.label_columns {
            Some(count) => count,
            None => labels.max(usize::from(header && (empty_corner || cornerless))),
        };
        let width =
            if header && cornerless && label_columns > 0 { first.len() + 1 } else { first.len() };
        if label_columns >= width {
            let problem =
                format!("label_columns={label_columns} leaves none of the {width} columns");
            return Err(ReadError::new(Fault::BadOption, problem));
        }
        // With two rows, a word under a number is a stray and not a column of labels.
        if !header
            && options.label_columns.is_none()
            && labels > 0
            && is_number(first.cell(0))
            && sample.len() == 2
        {
            return Ok(Self { header, label_columns: 0, cols: width, warnings });
        }
        Ok(Self { header, label_columns, cols: width - label_columns, warnings })
    }
}

/// Ascending years, or the 0, 1, 2, … with which pandas names columns.
fn years_or_counter(names: &[&[u8]]) -> bool {
    let whole = |name: &&[u8]| value(name).filter(|_| name.iter().all(u8::is_ascii_digit));
    let Some(numbers) = names.iter().map(whole).collect::<Option<Vec<f64>>>() else {
        return false;
    };
    let years = numbers.is_sorted_by(|a, b| a < b)
        && numbers.iter().all(|year| (1800.0..=2200.0).contains(year));
    let counter = numbers.iter().enumerate().all(|(at, &number)| number == at as f64);
    numbers.len() >= 2 && (years || counter)
}
