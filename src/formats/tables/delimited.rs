//! Delimited text: CSV, TSV and their dialects.

use std::io::{self, BufReader, Read, Write};
use std::ops::Range;

use serde::Serialize;

use super::cell::{escape_formula, is_number, is_text};
use super::gct;
use super::grid::{self, Grid, Record};
use super::split::Splitter;
use super::window::window;
use crate::formats::common::text::{self, Encoding};
use crate::formats::common::{
    Format, ParsedMatrix, ReadAs, ReadError, ReadOptions, Source, Spill, component_name,
    first_bytes,
};
use crate::matrix::{Rows, Texts};
use crate::warning::Warning;

/// The separators to try, in order. Tab comes first, and comma and space last, since those two can
/// also be a part of a number.
const SEPARATORS: &[u8] = b"\t;|, ";

struct Text<'a> {
    source: &'a mut dyn Source,
    encoding: Encoding,
    separator: u8,
    window: Range<u64>,
    spill: &'a Spill,
}

impl Grid for Text<'_> {
    fn spill(&self) -> Spill {
        self.spill.clone()
    }

    fn scan(&mut self, visit: &mut dyn FnMut(&Record) -> bool) -> io::Result<()> {
        self.source.rewind()?;
        let mut splitter =
            Splitter::new(text::lines(&mut *self.source, self.encoding), self.separator)
                .within(self.window.clone());
        let mut record = Record::default();
        while splitter.read(&mut record)?
            && (self.separator == b'|' && is_rule(&record) || visit(&record))
        {}
        Ok(())
    }
}

fn is_movielens(start: &[u8]) -> bool {
    let line = start.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    let cells = Vec::from_iter(line.split(|&byte| byte == b':'));
    cells.len() == 7
        && cells
            .iter()
            .enumerate()
            .all(|(at, cell)| if at % 2 == 0 { is_number(cell) } else { cell.is_empty() })
}

/// The line under the header of a Markdown table, such as `|---|:-:|`.
fn is_rule(record: &Record) -> bool {
    let dashes = || record.cells().flatten();
    dashes().all(|byte| b"-:".contains(byte)) && dashes().count() >= 3
}

pub fn read(
    source: &mut dyn Source,
    format: Format,
    options: &ReadOptions,
    spill: &Spill,
) -> Result<ParsedMatrix, ReadError> {
    let encoding = Encoding::of(source, options)?;
    let window = window(source, encoding)?;
    let mut text = Text { source, encoding, separator: b',', window, spill };
    text.separator = match (options.separator, format) {
        (Some(separator), _) => separator,
        (None, Format::Tsv | Format::Gct) => b'\t',
        // MovieLens writes `::`, which leaves blank columns that a long table passes over.
        (None, _) if is_movielens(&first_bytes(text.source)?) => b':',
        (None, _) => detect_separator(&mut text, options)?,
    };
    let read_as = ReadAs {
        encoding: Some(encoding.name()),
        separator: Some(char::from(text.separator).into()),
        ..ReadAs::new(if text.separator == b'\t' { Format::Tsv } else { Format::Csv })
    };
    if format == Format::Gct {
        return gct::read(&mut text, options, read_as);
    }
    let sample = text.sample(options)?;
    let mut parsed = grid::read(&mut text, &sample, options, options.decimal, read_as)?;
    if sample.len() == 1 && !has_line_end(text.source)? {
        let message = "the file has one line. If curl sent it with -d, which drops line ends, use --data-binary.";
        parsed.warnings.push(Warning::new("single_line", message));
    }
    Ok(parsed)
}

fn has_line_end(source: &mut dyn Source) -> io::Result<bool> {
    source.rewind()?;
    let mut ends = BufReader::new(source).bytes().map(|byte| Ok(b"\r\n".contains(&byte?)));
    ends.find(|is_end| !matches!(is_end, Ok(false))).unwrap_or(Ok(false))
}

/// Returns the first separator that splits most rows cleanly: into several cells, with no number
/// cut apart and no text in the last cell.
fn detect_separator(text: &mut Text, options: &ReadOptions) -> io::Result<u8> {
    // A cell such as `5;2` or `1,` is made of pieces of numbers, and shows that the separator is
    // wrong.
    let is_torn = |cell: &[u8]| {
        cell.iter().any(|byte| SEPARATORS.contains(byte))
            && cell.iter().all(|byte| SEPARATORS.contains(byte) || b".0123456789".contains(byte))
            && !is_number(cell)
    };
    let mut likeliest = (0, b',');
    for &separator in SEPARATORS {
        text.separator = separator;
        let sample = text.sample(options)?;
        // Only the second half of the sample is judged, since the first may hold titles.
        let rows: Vec<&Record> =
            sample[sample.len() / 2..].iter().filter(|row| !row.is_comment()).collect();
        let cut = || rows.iter().filter(|row| row.len() > 1);
        let clean =
            cut().filter(|row| !is_text(row.cell(row.len() - 1)) && !row.cells().any(is_torn));
        if 2 * clean.count() > rows.len() {
            return Ok(separator);
        }
        if separator != b' ' && cut().count() > likeliest.0 {
            likeliest = (cut().count(), separator);
        }
    }
    Ok(likeliest.1)
}

/// Writes a matrix as delimited text. One without labels is written as bare numbers. One with
/// labels on either axis gets both a header and an index, as `pandas.read_csv(..., index_col=0)`
/// expects, with component names on an axis that has none.
pub fn write(matrix: &dyn Rows, separator: u8, out: &mut dyn Write) -> io::Result<()> {
    let (labels, cols) = (matrix.labels()?, matrix.shape().1);
    let is_labelled = labels.iter().any(Option::is_some);
    let [mut row_names, col_names] = labels.map(|labels| {
        let numbered = || Box::new((0..).map(|at| Ok(component_name(at).into()))) as Texts;
        labels
            .unwrap_or_else(numbered)
            .map(|label| label.map(|label| quoted(escape_formula(&label))))
    });
    let mut table = csv::WriterBuilder::new()
        .delimiter(separator)
        .quote_style(csv::QuoteStyle::Never)
        .from_writer(out);
    if is_labelled {
        table.write_field("")?;
        for name in col_names.take(cols) {
            table.write_field(name?)?;
        }
        table.write_record(None::<&[u8]>)?;
    }
    let mut number = zmij::Buffer::new();
    matrix.each_cell(&mut |col, value| {
        if is_labelled && col == 0 {
            table.write_field(row_names.next().transpose()?.unwrap_or_default())?;
        }
        table.write_field(number.format(value))?;
        Ok(if col + 1 == cols { table.write_record(None::<&[u8]>) } else { Ok(()) }?)
    })?;
    table.flush()
}

/// Quotes a label that contains any common separator, not just this file's. A spreadsheet that
/// splits at another one could otherwise find a formula in the rest of the label.
fn quoted(label: String) -> String {
    match label.contains([',', ';', '\t', '"', '\n', '\r'])
        || (label.contains([' ', '|']) && label.contains('='))
    {
        true => format!("\"{}\"", label.replace('"', "\"\"")),
        false => label,
    }
}

/// Writes flat records under a header of their field names. The header is written even if there are
/// no records.
pub fn write_records<R: Serialize + Default>(
    records: &[R],
    separator: u8,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut table =
        csv::WriterBuilder::new().delimiter(separator).has_headers(false).from_writer(out);
    table.write_record(
        serde_json::to_value(R::default())?
            .as_object()
            .into_iter()
            .flat_map(|fields| fields.keys()),
    )?;
    records.iter().try_for_each(|record| table.serialize(record))?;
    table.flush()
}
