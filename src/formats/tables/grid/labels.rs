//! Whether a first row, or a first column of numbers, holds labels.

use super::cell::{is_number, is_text};
use super::record::Record;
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
pub fn is_header(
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
        // The margin is what is left of a column of labels.
        () if start > 0 && years && !body.iter().all(like_the_rest) => (true, false),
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
pub fn is_index(
    names: &[&[u8]],
    body: &[Record],
    start: usize,
    warnings: &mut Vec<Warning>,
) -> bool {
    let Some(column) = numbers(body.iter().map(|row| row.cell(start))).filter(|_| names.len() > 1)
    else {
        return false;
    };
    if column.iter().all(|number| number.fract() == 0.0) && is_index_name(names[0]) {
        return true;
    }
    if evenly_spaced(&column) || (column.len() >= 2 && are_years(&column)) {
        warnings.push(ambiguous_labels());
    }
    false
}

/// A warning if, without a header, the first column counts the rows.
pub fn counting_column(rows: &[Record], start: usize) -> Option<Warning> {
    let column = numbers(rows.iter().map(|row| row.cell(start)))
        .filter(|column| column.len() >= 6 && rows[0].filled() > start + 1)?;
    (column[0] <= 1.0 && column.windows(2).all(|pair| pair[1] == pair[0] + 1.0))
        .then(ambiguous_labels)
}

fn ambiguous_labels() -> Warning {
    Warning::new(
        "ambiguous_labels",
        "the first column was read as numbers, and could be row labels; `label_columns` settles it",
    )
}
