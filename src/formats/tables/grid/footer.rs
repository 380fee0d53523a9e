//! Holds back what looks like a note, until the table ends or goes on.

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
    /// Keeps a row that is not blank, if it may be a note. `values` are the columns of numbers.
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

    /// The rows that were held, which more data have shown to be part of the table.
    pub fn release(&mut self) -> Vec<Record> {
        std::mem::take(&mut self.held)
    }

    /// At the table's end: the number of notes, and a warning unless they are plainly that.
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
