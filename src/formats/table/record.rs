//! One row of a grid.

#[derive(Clone, Default)]
pub struct Record {
    pub fields: csv::ByteRecord,
    /// Counted from 1.
    pub line: u64,
}

impl Record {
    pub fn len(&self) -> usize {
        self.fields.len()
    }

    pub fn bytes(&self) -> usize {
        self.fields.as_slice().len() + self.len()
    }

    pub fn cells(&self) -> impl DoubleEndedIterator<Item = &[u8]> + ExactSizeIterator {
        self.fields.iter().map(<[u8]>::trim_ascii)
    }

    /// Empty beyond the end of the row.
    pub fn cell(&self, at: usize) -> &[u8] {
        self.fields.get(at).unwrap_or_default().trim_ascii()
    }

    /// The length without trailing empty cells.
    pub fn filled(&self) -> usize {
        self.cells().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn is_blank(&self) -> bool {
        self.cells().all(<[u8]>::is_empty)
    }

    /// A line that begins with `#`, other than a spreadsheet's `#N/A`.
    pub fn is_comment(&self) -> bool {
        self.cell(0).starts_with(b"#") && super::cell::is_text(self.cell(0))
    }

    pub fn place(&self, at: usize) -> String {
        format!("line {}, column {}", self.line, at + 1)
    }
}
