//! One row of a grid.

use crate::formats::common::ReadError;
use crate::formats::tables::cell::is_text;

#[derive(Clone, Default)]
pub struct Record {
    /// The cells, with one byte between each and the next.
    text: Vec<u8>,
    ends: Vec<usize>,
    /// The row's line in the file, counted from 1.
    pub line: u64,
    /// Whether the last cell opens a quote that is never closed.
    pub unclosed: bool,
    /// The indices of the cells that were in quotes.
    pub quoted: Vec<usize>,
    /// Whether spaces separate the cells. A lone `#` is then a comment mark, and not a cell.
    pub spaced: bool,
}

impl Record {
    pub fn start(&mut self, line: u64) {
        self.text.clear();
        self.ends.clear();
        self.quoted.clear();
        (self.line, self.unclosed) = (line, false);
    }

    pub fn push_byte(&mut self, byte: u8) {
        self.text.push(byte);
    }

    pub fn end_cell(&mut self) {
        self.ends.push(self.text.len());
        self.text.push(0);
    }

    pub fn push_cell(&mut self, cell: &[u8]) {
        self.text.extend_from_slice(cell);
        self.end_cell();
    }

    /// Appends `rest`, the remainder of the line, and splits it into cells at each `separator`. Its
    /// first part continues the current cell.
    pub fn finish_with(&mut self, rest: &[u8], separator: u8) {
        // Short lines, as in a long table, take a simple loop. Clearing the array below would cost
        // them more than it saves.
        if rest.len() < 64 {
            let offset = self.text.len();
            self.ends
                .extend((0..rest.len()).filter(|&at| rest[at] == separator).map(|at| offset + at));
            return self.push_cell(rest);
        }
        let mut found = [0; 256];
        for (offset, chunk) in (self.text.len()..).step_by(255).zip(rest.chunks(255)) {
            let mut count = 0_u8;
            for (at, &byte) in (offset..).zip(chunk) {
                found[usize::from(count)] = at;
                count += u8::from(byte == separator);
            }
            self.ends.extend_from_slice(&found[..count.into()]);
        }
        self.push_cell(rest);
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    pub fn cells(&self) -> impl DoubleEndedIterator<Item = &[u8]> + ExactSizeIterator {
        (0..self.len()).map(|at| self.cell(at))
    }

    /// The cell at index `at`, trimmed. It is empty if the row has no such cell.
    #[inline]
    pub fn cell(&self, at: usize) -> &[u8] {
        let Some(&end) = self.ends.get(at) else { return b"" };
        self.text[at.checked_sub(1).map_or(0, |before| self.ends[before] + 1)..end].trim_ascii()
    }

    /// The length without trailing empty cells.
    pub fn filled(&self) -> usize {
        self.cells().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether the row has at least `width` cells, and only empty ones after those.
    pub fn fits(&self, width: usize) -> bool {
        self.len() >= width && self.filled() <= width
    }

    pub fn is_blank(&self) -> bool {
        self.cells().all(<[u8]>::is_empty)
    }

    /// A line that begins with `#`, other than a spreadsheet's `#N/A`.
    pub fn is_comment(&self) -> bool {
        self.cell(0).starts_with(b"#") && is_text(self.cell(0))
    }

    /// Whether the cell is a number in quotes. R quotes labels even if they are numbers, and never
    /// quotes data.
    pub fn is_quoted_number(&self, at: usize) -> bool {
        self.quoted.binary_search(&at).is_ok()
            && fast_float2::parse::<f64, _>(self.cell(at)).is_ok()
    }

    pub fn check_closed(&self) -> Result<(), ReadError> {
        match self.unclosed {
            true => {
                Err(ReadError::malformed("a quote is never closed")
                    .within(self.place(self.len() - 1)))
            }
            false => Ok(()),
        }
    }

    pub fn place(&self, at: usize) -> String {
        format!("line {}, column {}", self.line, at + 1)
    }
}
