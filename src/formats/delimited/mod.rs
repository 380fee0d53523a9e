//! CSV and TSV, with or without labels.
//!
//! The first lines decide the separator and the layout; the whole file is then held to them.

mod cell;
mod layout;
mod records;
mod write;

use layout::Layout;
use records::{Record, Records};
pub use write::{write, write_records};

use super::error::{check_cell, excerpt};
use super::{Fault, Format, ReadAs, ReadError, ReadOptions, Reading, Source};
use crate::matrix::{Dense, Labelled, Labels, Matrix};
use crate::warning::Warning;

pub fn read(source: &mut dyn Source, options: &ReadOptions) -> Result<Reading, ReadError> {
    let (separator, sample) = detect_separator(source, options)?;
    let layout = Layout::detect(&sample, options)?;
    let mut records = Records::new(source, separator)?;
    let content = read_body(&mut records, &layout)?;

    let mut warnings = layout.warnings;
    if sample.len() == 1 {
        let message = "the file has one line. If curl sent it with -d, which drops line ends, \
                       use --data-binary.";
        warnings.push(Warning::new("single_line", message));
    }
    let read_as = ReadAs {
        encoding: Some("utf-8".into()),
        separator: Some(char::from(separator).into()),
        header: Some(layout.header),
        label_columns: Some(layout.label_columns),
        lines_skipped: Some(sample[0].line - 1),
        ..ReadAs::new(if separator == b'\t' { Format::Tsv } else { Format::Csv })
    };
    Ok(Reading { content, read_as, warnings })
}

/// The separator under which the first lines hold the most numbers, and those lines.
fn detect_separator(
    source: &mut dyn Source,
    options: &ReadOptions,
) -> Result<(u8, Vec<Record>), ReadError> {
    let candidates = match (options.separator, options.format) {
        (Some(separator), _) => vec![separator],
        (None, Some(Format::Tsv)) => vec![b'\t'],
        (None, _) => vec![b',', b'\t', b';'],
    };
    let mut best: Option<(usize, u8, Vec<Record>)> = None;
    for separator in candidates {
        let sample = Records::new(source, separator)?.sample()?;
        let cells = || sample.iter().flat_map(Record::cells);
        // A tab or semicolon among digits means that the commas there are not separators.
        let torn = |cell: &[u8]| {
            cell.iter().any(|byte| b"\t;".contains(byte))
                && cell.iter().all(|byte| b"\t;.0123456789".contains(byte))
        };
        let score = if cells().any(torn) {
            0
        } else {
            1 + cells().filter(|cell| cell::is_number(cell)).count()
        };
        if best.as_ref().is_none_or(|(best, ..)| score > *best) {
            best = Some((score, separator, sample));
        }
    }
    match best {
        Some((_, separator, sample)) if !sample.is_empty() => Ok((separator, sample)),
        _ => Err(ReadError::malformed("the file is empty")),
    }
}

fn read_body(records: &mut Records, layout: &Layout) -> Result<Labelled, ReadError> {
    let mut record = Record::default();
    let mut col_labels = None;
    if layout.header && records.next(&mut record)? {
        let corner = record.len().saturating_sub(layout.cols);
        let labels = (corner..record.len()).map(|at| record.label(at));
        col_labels = Some(labels.collect::<Result<_, _>>()?);
    }
    let (mut values, mut row_labels, mut rows) = (Vec::new(), Vec::new(), 0);
    let width = layout.label_columns + layout.cols;
    while records.next(&mut record)? {
        if record.len() != width {
            return Err(ReadError::malformed(format!(
                "line {} has {} fields, and the table has {width}",
                record.line,
                record.len()
            )));
        }
        if layout.label_columns > 0 {
            let parts = (0..layout.label_columns).map(|at| record.label(at));
            row_labels.push(parts.collect::<Result<Vec<_>, _>>()?.join(" "));
        }
        for (at, text) in record.cells().enumerate().skip(layout.label_columns) {
            let Some(value) = cell::value(text) else {
                let hint = match (rows, at) {
                    (0, _) if !layout.header => "; if this line holds labels, set header=true",
                    (_, 0) => "; if this column holds labels, set label_columns=1",
                    _ => "",
                };
                let problem = format!("{} is not a number{hint}", excerpt(text));
                return Err(ReadError::new(Fault::BadCell, problem).within(record.place(at)));
            };
            values.push(check_cell(value, || record.place(at))?);
        }
        rows += 1;
    }
    Ok(Labelled {
        matrix: Matrix::Dense(Dense::new(rows, layout.cols, values)),
        labels: Labels { rows: (layout.label_columns > 0).then_some(row_labels), cols: col_labels },
    })
}
