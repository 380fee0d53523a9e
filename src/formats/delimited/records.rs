//! The non-blank records of a table, each with its line number.

use std::io::{self, BufRead};

use super::cell;
use crate::formats::{ReadError, Source, text};

const SAMPLE_RECORDS: usize = 200;
const SAMPLE_BYTES: u64 = 256 * 1024;

#[derive(Clone, Default)]
pub struct Record {
    fields: csv::ByteRecord,
    pub line: u64,
}

impl Record {
    pub fn len(&self) -> usize {
        self.fields.len()
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        self.fields.iter().map(<[u8]>::trim_ascii)
    }

    pub fn cell(&self, at: usize) -> &[u8] {
        self.fields.get(at).unwrap_or_default().trim_ascii()
    }

    pub fn label(&self, at: usize) -> Result<String, ReadError> {
        match str::from_utf8(self.cell(at)) {
            Ok(label) => Ok(cell::unguarded(label).to_owned()),
            Err(_) => Err(ReadError::malformed("the label is not UTF-8; save the file as UTF-8")
                .within(self.place(at))),
        }
    }

    pub fn place(&self, at: usize) -> String {
        format!("line {}, column {}", self.line, at + 1)
    }
}

pub struct Records<'a>(csv::Reader<Box<dyn BufRead + 'a>>);

impl<'a> Records<'a> {
    /// Reads `source` from its start.
    pub fn new(source: &'a mut dyn Source, separator: u8) -> io::Result<Self> {
        source.rewind()?;
        let lines: Box<dyn BufRead> = Box::new(text::lines(source)?);
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(separator).has_headers(false).flexible(true).buffer_capacity(1 << 16);
        Ok(Self(builder.from_reader(lines)))
    }

    pub fn next(&mut self, record: &mut Record) -> io::Result<bool> {
        while self.0.read_byte_record(&mut record.fields)? {
            if record.cells().any(|cell| !cell.is_empty()) {
                // The reader's own start position is before any blank lines that it skipped.
                let bytes = record.fields.as_slice();
                let breaks = match bytes.contains(&b'\n') {
                    true => bytes.iter().filter(|&&byte| byte == b'\n').count() as u64,
                    false => 0,
                };
                record.line = (self.0.position().line() - breaks).saturating_sub(1).max(1);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The first records: enough to tell the layout by.
    pub fn sample(mut self) -> io::Result<Vec<Record>> {
        let (mut sample, mut record) = (Vec::new(), Record::default());
        while sample.len() < SAMPLE_RECORDS
            && (sample.len() < 8 || self.0.position().byte() < SAMPLE_BYTES)
            && self.next(&mut record)?
        {
            sample.push(record.clone());
        }
        Ok(sample)
    }
}
