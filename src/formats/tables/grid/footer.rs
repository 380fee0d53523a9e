//! Holds back rows that look like notes under the table. They are dropped if the table ends there,
//! and treated as data if more data follow.

use super::notes::{is_marked, is_note};
use super::record::Record;
use crate::formats::tables::cell::{is_number, short_decimal};
use crate::warning::Warning;

#[derive(Default)]
pub struct Footer {
    held: Vec<Record>,
    /// The line of the last row of data.
    last_line: Option<u64>,
}

impl Footer {
    /// Holds the row back if it may be a note, and returns whether it did. The row must not be
    /// blank. `values` are the columns of numbers.
    #[inline]
    pub fn holds(&mut self, row: &Record, width: usize, values: &[usize]) -> bool {
        let has_number =
            |&at: &usize| short_decimal(row.cell(at)).is_some() || is_number(row.cell(at));
        let is_data = row.fits(width) && values.iter().any(has_number);
        let is_held =
            !is_data && self.last_line.is_some_and(|last| is_note(row, row.line > last + 1));
        match is_held {
            true => self.held.push(row.clone()),
            false => self.last_line = Some(row.line),
        }
        is_held
    }

    /// Returns the rows that were held back. Call it when more data follow, which shows that they
    /// belong to the table.
    pub fn release(&mut self) -> Vec<Record> {
        std::mem::take(&mut self.held)
    }

    /// Call this at the end of the table. Returns the number of lines of notes, and a warning
    /// unless they were clearly notes.
    pub fn finish(self) -> (Option<u64>, Option<Warning>) {
        let ambiguous = self
            .held
            .first()
            .filter(|first| !is_marked(first) && self.last_line == Some(first.line - 1));
        let warning = ambiguous.map(|first| {
            Warning::new(
                "footer_skipped",
                format!(
                    "the text from line {} on was taken for notes under the table, and left out",
                    first.line
                ),
            )
        });
        (Some(self.held.len() as u64).filter(|&count| count > 0), warning)
    }
}
