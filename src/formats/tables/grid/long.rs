//! Reads a long table, which has a line for each cell, from a grid.

use super::footer::Footer;
use super::layout::Geometry;
use super::record::Record;
use super::rows::Grid;
use crate::formats::common::{Decimal, ParsedMatrix, ReadAs, ReadError, ReadErrorKind, excerpt};
use crate::formats::tables::cell::{short_decimal, value};
use crate::formats::tables::columns::LongColumns;
use crate::formats::tables::pivot::Pivot;

struct Reader {
    width: usize,
    keys: [usize; 2],
    value: Option<usize>,
    /// The decimal mark, once the user has given it or a cell that can be read in only one way has
    /// shown it.
    decimal: Option<Decimal>,
    /// The first cell that could be read with either mark. It was read with a decimal point, so a
    /// later decimal comma is an error.
    unsettled: Option<String>,
    pivot: Pivot,
}

pub fn read(
    grid: &mut dyn Grid,
    geometry: Geometry,
    long: &LongColumns,
    decimal: Option<Decimal>,
    read_as: ReadAs,
) -> Result<ParsedMatrix, ReadError> {
    let Geometry { header, first_line, span, columns, mut warnings } = geometry;
    let (keys, value) = (long.keys.map(|at| columns[at].at), long.value.map(|at| columns[at].at));
    let mut reader = Reader {
        width: span.end,
        keys,
        value,
        decimal,
        unsettled: None,
        pivot: Pivot::new(grid.spill()),
    };
    let (mut footer, mut outcome) = (Footer::default(), Ok(()));
    grid.scan(&mut |line| {
        let is_skipped = line.line < first_line
            || line.is_blank()
            || (line.is_comment() && !line.fits(span.end));
        if !is_skipped
            && (line.unclosed
                || (value.is_none() && line.fits(span.end))
                || !footer.holds(line, span.end, value.as_slice()))
        {
            outcome = footer.release().iter().chain([line]).try_for_each(|line| reader.add(line));
        }
        outcome.is_ok()
    })?;
    outcome?;
    let (footer_lines, footer_warning) = footer.finish();
    let read_as = ReadAs {
        decimal: reader.decimal.or(Some(Decimal::Point)),
        header: Some(header.is_some()),
        lines_skipped: Some(header.map_or(first_line, |header| header.line) - 1),
        footer_lines,
        ..read_as
    };
    let mut parsed = reader.pivot.finish(&columns, long, read_as)?;
    // A warning about the header applies only to a wide table.
    warnings.retain(|warning| warning.code != "ambiguous_header");
    parsed.warnings.extend(warnings.into_iter().chain(footer_warning));
    Ok(parsed)
}

impl Reader {
    #[inline]
    fn add(&mut self, line: &Record) -> Result<(), ReadError> {
        line.check_closed()?;
        if !line.fits(self.width) {
            return Err(ReadError::malformed(format!(
                "line {} has {} fields, and the table has {}",
                line.line,
                line.len(),
                self.width
            )));
        }
        let number = match self.value {
            Some(at) => self.number(line, at)?,
            None => 1.0,
        };
        let places = [self.keys[0], self.keys[1], self.value.unwrap_or(0)];
        self.pivot.add(self.keys.map(|at| line.cell(at)), number, |part| line.place(places[part]))
    }

    #[inline]
    fn number(&mut self, line: &Record, at: usize) -> Result<f64, ReadError> {
        let text = line.cell(at);
        if let Some((number, has_point)) = short_decimal(text)
            && (!has_point || self.decimal == Some(Decimal::Point))
        {
            return Ok(number);
        }
        let refusal = |problem: String| {
            ReadError::new(ReadErrorKind::BadCell, problem).within(line.place(at))
        };
        let not_a_number = || {
            refusal(format!(
                "{} is not a number; `long_columns` names the keys and the value",
                excerpt(text)
            ))
        };
        if let Some(decimal) = self.decimal {
            return value(text, decimal).ok_or_else(not_a_number);
        }
        let unsure = |cell: &str| {
            refusal(format!(
                "the mark in {cell} could be a decimal one or separate thousands; set decimal=comma or decimal=point"
            ))
        };
        let (number, decimal) = match [Decimal::Point, Decimal::Comma].map(|mark| value(text, mark))
        {
            [None, None] => return Err(not_a_number()),
            [Some(number), None] => (number, Some(Decimal::Point)),
            [None, Some(number)] => (number, Some(Decimal::Comma)),
            [Some(_), Some(_)] if text.contains(&b',') => return Err(unsure(&excerpt(text))),
            [Some(number), Some(_)] => (number, None),
        };
        match (decimal, &self.unsettled) {
            (Some(Decimal::Comma), Some(earlier)) => return Err(unsure(earlier)),
            (None, None) if text.contains(&b'.') => self.unsettled = Some(excerpt(text)),
            _ => self.decimal = decimal,
        }
        Ok(number)
    }
}
