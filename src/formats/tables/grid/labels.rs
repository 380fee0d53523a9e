//! Whether a first row, or a first column of numbers, holds labels.

use super::record::Record;
use crate::formats::tables::cell::{is_number, is_text};
use crate::formats::tables::columns::{
    Heading, Meaning, are_evenly_spaced, are_monotone, are_years,
};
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
    let meaning = Heading::new(&String::from_utf8_lossy(names[0])).meaning();
    let is_heading = is_index_name(names[0])
        || (labels == 0 && matches!(meaning, Meaning::Id | Meaning::Axis | Meaning::Time));
    let skipped = labels.max(usize::from(empty_corner || (text_corner && is_heading)));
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
    let years = are_years(&row) && are_monotone(&row);
    let orderly = are_evenly_spaced(&row) || (row.len() >= 6 && are_monotone(&row));
    let has_corner = skipped > 0;
    let (header, ambiguous) = match () {
        () if empty_corner => (years || counts_from_zero || orderly, !years && !counts_from_zero),
        // An empty margin on the left is taken for a column of labels that were left blank.
        () if start > 0 && years && !body.iter().all(like_the_rest) => (true, false),
        () if has_corner
            && (is_heading || (orderly && matches!(meaning, Meaning::Id | Meaning::Axis))) =>
        {
            (true, false)
        }
        () if has_corner && years => (true, body.iter().all(like_the_rest)),
        () if has_corner && counts_from_zero => (true, true),
        // In a table of numbers alone, 1, 2, 3 is far more often data.
        () => (false, years || counts_from_zero || (orderly && (has_corner || row.len() >= 6))),
    };
    if ambiguous {
        let (taken, other) =
            if header { ("column labels", "numbers") } else { ("numbers", "column labels") };
        let message =
            format!("the first row was read as {taken}, and could be {other}; `header` settles it");
        warnings.push(Warning::new("ambiguous_header", message));
    }
    header
}

/// Whether a first column of whole numbers, under a header, labels the rows.
pub fn is_index(names: &[&[u8]], body: &[Record], start: usize) -> bool {
    let column = numbers(body.iter().map(|row| row.cell(start)));
    names.len() > 1
        && is_index_name(names[0])
        && column.is_some_and(|column| column.iter().all(|number| number.fract() == 0.0))
}
