//! Which part of a table is titles, which is labels, and which is numbers.

use std::ops::Range;

use super::Record;
use super::cell::{is_number, is_text};
use crate::formats::{Fault, ReadError, ReadOptions};
use crate::warning::Warning;

/// Headers under which a first column of whole numbers names the rows.
const INDEX_NAMES: [&str; 14] = [
    "id",
    "index",
    "unnamed: 0",
    "row",
    "name",
    "year",
    "date",
    "sample",
    "gene",
    "cell",
    "subject",
    "patient",
    "document",
    "site",
];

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
        let start = (0..).find(|&at| rows.iter().any(|row| !row.cell(at).is_empty())).unwrap_or(0);
        let even = body.iter().filter(|row| row.len() == body[0].len());
        let end = even.map(Record::filled).max().unwrap_or(0);

        let leading =
            (start..end.saturating_sub(1)).take_while(|&at| is_label_column(body, at)).count();
        let labels = options.label_columns.unwrap_or(leading);
        let names = header_cells(first, start, end);
        // R leaves out the corner cell.
        let cornerless = first.len() < body[0].len()
            && names.len() + 1 == end - start
            && names.iter().any(|name| is_text(name));
        let empty_corner = names.len() > 1 && names[0].is_empty();
        let header = options.header.unwrap_or_else(|| {
            rows.len() > 1
                && (cornerless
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
            None if !header && rows.len() == 2 && is_number(first.cell(start)) => 0,
            None => labels,
        };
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

/// The cells of what may be the header, without margins or the `#` that NumPy puts before it.
fn header_cells(row: &Record, start: usize, end: usize) -> Vec<&[u8]> {
    let mut cells: Vec<&[u8]> = row.cells().take(row.filled().max(end)).skip(start).collect();
    if row.cell(0) == b"#" && cells.len() > end - start {
        cells.remove(0);
    } else if let Some(first) = cells.first_mut() {
        *first = first.strip_prefix(b"# ").unwrap_or(first);
    }
    cells
}

/// The rows from the header on, or from the first row of numbers if there is no header.
fn without_titles<'a>(
    sample: &'a [Record],
    options: &ReadOptions,
    warnings: &mut Vec<Warning>,
) -> &'a [Record] {
    // The table's width is that of most of its rows, the later ones winning a tie.
    let commonest = |measure: fn(&Record) -> usize| {
        let count =
            |size| sample.iter().filter(|row| !row.is_comment() && measure(row) == size).count();
        sample.iter().map(measure).max_by_key(|&size| count(size)).unwrap_or(0)
    };
    let (width, filled) = (commonest(Record::len), commonest(Record::filled));
    let margin = (0..).find(|&at| sample.iter().any(|row| !row.cell(at).is_empty())).unwrap_or(0);
    let is_title = |row: &Record| {
        let used = row.cells().filter(|cell| !cell.is_empty()).count();
        let misfits =
            row.len() + 1 < filled || row.filled() > width + usize::from(row.cell(0) == b"#");
        let lone = used == 1 && filled > margin + 2 && !row.cell(margin).is_empty();
        let header_like = header_cells(row, margin, filled).len() == filled - margin.min(filled)
            && !row.cells().any(is_number);
        let commented = row.is_comment() && (!header_like || used == 1);
        commented || (row.cells().any(is_text) && (misfits || lone))
    };
    let is_words = |row: &Record| {
        row.cells().any(is_text)
            && !row.cells().any(is_number)
            && (row.filled() > margin + 1 || filled == margin + 1)
    };
    let is_data =
        |row: &Record| !is_title(row) && (!is_words(row) || !is_text(row.cell(row.filled() - 1)));
    let Some(data) = sample.iter().position(is_data) else { return sample };
    let candidates: Vec<usize> = (0..data).filter(|&at| !is_title(&sample[at])).collect();
    let header = match candidates[..] {
        [] => {
            // With no header below it, a short row of a label and numbers is ragged, and no title.
            let ragged = |row: &Record| {
                !row.is_comment() && row.len() > 1 && row.cells().skip(1).all(is_number)
            };
            return &sample[sample[..data].iter().position(ragged).unwrap_or(data)..];
        }
        [.., last] if sample[last].is_comment() && options.header == Some(false) => {
            return &sample[data..];
        }
        // Over a single column of numbers, a second word is more likely a stray than a header.
        [first, ..]
            if filled <= margin + 2
                && !sample[first].is_comment()
                && sample[first].len() == width =>
        {
            first
        }
        [.., last] => last,
    };
    if let Some(&skipped) = candidates
        .iter()
        .find(|&&at| at < header && sample[at].filled() == filled && !sample[at].is_comment())
    {
        let (skipped, header) = (sample[skipped].line, sample[header].line);
        let message = format!(
            "line {header} was read as the header, and line {skipped} as a title; skip_lines settles it"
        );
        warnings.push(Warning::new("skipped_header", message));
    }
    &sample[header..]
}

fn numbers<'a>(cells: impl Iterator<Item = &'a [u8]>) -> Option<Vec<f64>> {
    cells
        .map(|cell| fast_float2::parse(cell).ok().filter(|number: &f64| number.is_finite()))
        .collect()
}

fn are_years(numbers: &[f64]) -> bool {
    let is_year = |number: &f64| number.fract() == 0.0 && (1800.0..=2200.0).contains(number);
    numbers.iter().all(is_year)
        && (numbers.is_sorted_by(|a, b| a < b) || numbers.is_sorted_by(|a, b| a > b))
}

fn evenly_spaced(numbers: &[f64]) -> bool {
    let step = |at: usize| numbers[at + 1] - numbers[at];
    numbers.len() >= 3
        && step(0) != 0.0
        && (1..numbers.len() - 1).all(|at| (step(at) / step(0) - 1.0).abs() < 1e-6)
}

fn is_index_name(name: &[u8]) -> bool {
    let name = String::from_utf8_lossy(name).to_lowercase();
    INDEX_NAMES.contains(&name.as_str()) || name.ends_with("_id") || name.ends_with(" id")
}

/// Whether the first row, whose cells are `names`, labels the columns.
fn is_header(
    names: &[&[u8]],
    body: &[Record],
    start: usize,
    labels: usize,
    warnings: &mut Vec<Warning>,
) -> bool {
    let empty_corner = names[0].is_empty();
    let text_corner = is_text(names[0]);
    let skipped = labels.max(usize::from(empty_corner || (text_corner && is_index_name(names[0]))));
    let rest = names.get(skipped..).unwrap_or_default();
    let count = |is: fn(&[u8]) -> bool| rest.iter().filter(|name| is(name)).count();
    if count(is_text) > count(is_number) || (empty_corner && (labels > 0 || count(is_text) > 0)) {
        return true;
    }
    let Some(row) = numbers(rest.iter().copied()).filter(|row| row.len() >= 2) else {
        return false;
    };
    let counts_from_zero = row.iter().enumerate().all(|(at, &number)| number == at as f64);
    let like_the_rest = |other: &Record| {
        let cells = other.cells().skip(start + skipped).take(row.len());
        numbers(cells)
            .is_some_and(|other| other.iter().all(|number| (1000.0..4000.0).contains(number)))
    };
    let years = are_years(&row);
    let orderly = evenly_spaced(&row) || (row.len() >= 6 && row.is_sorted_by(|a, b| a < b));
    let has_corner = skipped > 0;
    let (header, doubtful) = match () {
        () if empty_corner => (years || counts_from_zero || orderly, !years && !counts_from_zero),
        () if has_corner && is_index_name(names[0]) => (true, false),
        () if has_corner && years => (true, body.iter().all(like_the_rest)),
        () if has_corner && counts_from_zero => (true, true),
        // In a table of numbers alone, 1, 2, 3 is far more often data.
        () => (false, years || counts_from_zero || (orderly && (has_corner || row.len() >= 6))),
    };
    if doubtful {
        let (taken, other) =
            if header { ("column labels", "numbers") } else { ("numbers", "column labels") };
        let message =
            format!("the first row was read as {taken}, and could be {other}; `header` settles it");
        warnings.push(Warning::new("ambiguous_header", message));
    }
    header
}

/// Whether a first column of numbers, under a header, labels the rows.
fn is_index(names: &[&[u8]], body: &[Record], start: usize, warnings: &mut Vec<Warning>) -> bool {
    let Some(column) = numbers(body.iter().map(|row| row.cell(start))).filter(|_| names.len() > 1)
    else {
        return false;
    };
    if column.iter().all(|number| number.fract() == 0.0) && is_index_name(names[0]) {
        return true;
    }
    if evenly_spaced(&column) || (column.len() >= 2 && are_years(&column)) {
        let message = "the first column was read as numbers, and could be row labels; `label_columns` settles it";
        warnings.push(Warning::new("ambiguous_labels", message));
    }
    false
}
