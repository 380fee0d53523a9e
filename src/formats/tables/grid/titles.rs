//! Where a table begins: below its titles and comments, and right of its margin.

use super::record::Record;
use crate::formats::common::ReadOptions;
use crate::formats::tables::cell::{is_number, is_text};
use crate::warning::Warning;

/// How many leading columns are empty throughout. No row may be blank.
pub fn left_margin(rows: &[Record]) -> usize {
    (0..).find(|&at| rows.iter().any(|row| !row.cell(at).is_empty())).unwrap_or(0)
}

/// The cells of what may be the header, without margins or the `#` that NumPy puts before it.
pub fn header_cells(row: &Record, start: usize, end: usize) -> Vec<&[u8]> {
    let mut cells: Vec<&[u8]> = row.cells().take(row.filled().max(end)).skip(start).collect();
    if row.cell(0) == b"#" && (row.spaced || cells.len() > end - start) && !cells.is_empty() {
        cells.remove(0);
    } else if let Some(first) = cells.first_mut() {
        *first = first.strip_prefix(b"# ").unwrap_or(first);
    }
    cells
}

/// The rows from the header on, or from the first row of numbers if there is no header.
pub fn without_titles<'a>(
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
    let margin = left_margin(sample);
    let is_title = |row: &Record| {
        let used = row.cells().filter(|cell| !cell.is_empty()).count();
        let misfits =
            row.len() + 1 < filled || row.filled() > width + usize::from(row.cell(0) == b"#");
        let lone = used == 1 && filled > margin + 2 && !row.cell(margin).is_empty();
        let header_like = header_cells(row, margin, filled).len() == filled - margin.min(filled)
            && !row.cells().any(|cell| is_number(cell) || cell.ends_with(b":"));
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
            // If no header follows it, a short row of a label and numbers is a ragged row of data,
            // and not a title.
            let ragged = |row: &Record| {
                !row.is_comment() && row.len() > 1 && row.cells().skip(1).all(is_number)
            };
            return &sample[sample[..data].iter().position(ragged).unwrap_or(data)..];
        }
        [.., last] if sample[last].is_comment() && options.header == Some(false) => {
            return &sample[data..];
        }
        // Above a single column of numbers, the first word is the header. A second word is more
        // likely a bad cell.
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
