//! Notes under a table.

use super::record::Record;
use crate::formats::tables::cell::{is_number, is_text};

/// Words that introduce a note when a colon follows them.
const HEADS: [&str; 12] = [
    "note", "notes", "nb", "source", "sources", "data", "unit", "units", "legend", "key", "quelle",
    "footnote",
];
const MOST_LINES: usize = 50;

/// Whether a row says outright that it is a note.
pub fn is_marked(row: &Record) -> bool {
    let first = row.cells().find(|cell| !cell.is_empty()).unwrap_or_default().to_ascii_lowercase();
    let head = first.split(|&byte| byte == b':').next().filter(|head| head.len() < first.len());
    head.is_some_and(|head| HEADS.iter().any(|known| head.trim_ascii().ends_with(known.as_bytes())))
        || ["*", "†", "©", "(c)", "copyright", "//", "--", "=="]
            .iter()
            .any(|mark| first.starts_with(mark.as_bytes()))
}

/// Whether a row that cannot be data reads as prose, and not as a truncated or mistyped row.
/// `apart` says that it follows a blank line or another note, which makes a note likelier.
pub fn is_note(row: &Record, apart: bool) -> bool {
    let filled = Vec::from_iter(row.cells().filter(|cell| !cell.is_empty()));
    if !filled.first().is_some_and(|first| is_text(first)) {
        return false;
    }
    let words: usize = filled
        .iter()
        .filter(|cell| is_text(cell))
        .map(|cell| cell.split(|&byte| byte == b' ').count())
        .sum();
    let has_colon = filled[0].ends_with(b":") || filled[0].windows(2).any(|pair| pair == b": ");
    // Single words in cells of their own are a row of a table.
    let words = if row.spaced || words > filled.len() { words } else { 0 };
    match filled.iter().filter(|cell| !is_text(cell)).count() {
        _ if is_marked(row) => true,
        0 => apart || has_colon || words >= 5 || (words >= 2 && (row.len() == 1 || row.spaced)),
        1 => words >= 5 || (apart && words >= 3),
        _ => false,
    }
}

/// Drops any notes from the end of a table's sampled rows, since they would mislead the detection
/// of its layout.
pub fn drop_notes(rows: &mut Vec<Record>) {
    let Some(last) = rows.iter().rposition(|row| {
        let numbers = row.cells().filter(|cell| is_number(cell)).count();
        numbers > 1 && !is_marked(row) || numbers == 1 && !is_note(row, true)
    }) else {
        return;
    };
    let below = || rows[last..].windows(2).enumerate();
    let is_apart = |at: usize, pair: &[Record]| at > 0 || pair[1].line > pair[0].line + 1;
    let may_be_data = |row: &Record| row.len() == rows[last].len() && row.cells().any(is_number);
    if rows.len() - last <= MOST_LINES
        && below().all(|(at, pair)| !may_be_data(&pair[1]) && is_note(&pair[1], is_apart(at, pair)))
    {
        rows.truncate(last + 1);
    }
}
