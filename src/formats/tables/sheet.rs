//! A sheet of an `.xlsx`, `.xls` or `.ods` workbook, read by the same rules as a table of text.

use std::io::{self, Write};

use calamine::{Data, DataType, Ods, Range, Reader, Xls, Xlsx};
use zip::ZipArchive;

use super::cell;
use super::grid::{self, Grid, Record};
use crate::formats::common::{
    Decimal, Format, ParsedMatrix, ReadAs, ReadError, ReadLimits, ReadOptions, Source, choose,
    damaged_archive,
};
use crate::warning::Warning;

pub fn read(
    source: &mut dyn Source,
    format: Format,
    options: &ReadOptions,
    limits: &ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
    // Checks the expanded size by decompressing everything once. calamine has no limit of its own,
    // and the sizes that an archive states may be false.
    if format != Format::Xls {
        let (mut archive, mut spent) = (ZipArchive::new(&mut *source).map_err(damaged_archive)?, 0);
        for member in 0..archive.len() {
            limits.inflate(
                archive.by_index(member).map_err(damaged_archive)?,
                &mut io::sink(),
                &mut spent,
            )?;
        }
        source.rewind()?;
    }
    let source = io::BufReader::new(source);
    let (names, chosen, cells) = match format {
        Format::Ods => open::<Ods<_>, _>(source, options),
        Format::Xls => open::<Xls<_>, _>(source, options)
            .map_err(|error| error.within("as .xls (if it has a password, save it without)")),
        _ => open::<Xlsx<_>, _>(source, options),
    }?;

    let mut sheet = Sheet { cells, decimal: Decimal::Point };
    let read_as = ReadAs { sheet: Some(names[chosen].clone()), ..ReadAs::new(format) };
    let parsed = sheet.read(options, read_as);
    let mut parsed =
        parsed.map_err(|error| error.within(format_args!("sheet {:?}", names[chosen])))?;
    if names.len() > 1 && options.sheet.is_none() {
        let message =
            format!("sheet {:?} was read; `sheet` picks another of {names:?}", names[chosen]);
        parsed.warnings.push(Warning::new("other_sheets", message));
    }
    Ok(parsed)
}

/// Returns the names of all sheets, with the index and the cells of the one to read. That is the
/// sheet that was asked for, or else the first that holds a number.
fn open<W: Reader<S>, S: io::Read + io::Seek>(
    source: S,
    options: &ReadOptions,
) -> Result<(Vec<String>, usize, Range<Data>), ReadError>
where
    W::Error: std::fmt::Display,
{
    let unreadable = |error| ReadError::malformed(format!("the workbook cannot be read: {error}"));
    let mut workbook = W::new(source).map_err(unreadable)?;
    let names = workbook.sheet_names();
    let first = choose("sheet", options.sheet.as_deref(), &names, "sheet")?;
    if options.sheet.is_none() {
        for (at, name) in names.iter().enumerate() {
            let cells = workbook.worksheet_range(name).map_err(unreadable)?;
            if cells.used_cells().any(|(_, _, cell)| matches!(cell, Data::Float(_) | Data::Int(_)))
            {
                return Ok((names, at, cells));
            }
        }
    }
    let cells = workbook.worksheet_range(&names[first]).map_err(unreadable)?;
    Ok((names, first, cells))
}

struct Sheet {
    cells: Range<Data>,
    decimal: Decimal,
}

impl Sheet {
    fn read(&mut self, options: &ReadOptions, read_as: ReadAs) -> Result<ParsedMatrix, ReadError> {
        // Only numbers that are stored as text have a decimal mark that must be guessed.
        let typed = self
            .cells
            .used_cells()
            .filter_map(|(_, _, cell)| Some(cell.get_string()?.trim().as_bytes()));
        let meanings = typed.map(|text| {
            [Decimal::Point, Decimal::Comma]
                .map(|mark| cell::value(text, mark).filter(|value| !value.is_nan()))
        });
        let (mut point, mut comma, mut unsure) = (false, false, false);
        for meaning in meanings {
            match meaning {
                [Some(_), None] => point = true,
                [None, Some(_)] => comma = true,
                [one, other] => unsure |= one != other,
            }
        }
        self.decimal = options.decimal.unwrap_or(if comma && !point {
            Decimal::Comma
        } else {
            Decimal::Point
        });
        let (sample, decimal) = (self.sample(options)?, self.decimal);
        let mut parsed = grid::read(self, &sample, options, Some(decimal), read_as)?;
        if unsure && !point && !comma && options.decimal.is_none() {
            let message = "numbers such as 1,234 are stored as text, and were read as with decimal=point; decimal=comma is the other reading";
            parsed.warnings.push(Warning::new("ambiguous_decimal", message));
        }
        Ok(parsed)
    }
}

impl Grid for Sheet {
    fn scan(&mut self, visit: &mut dyn FnMut(&Record) -> bool) -> io::Result<()> {
        let (top, left) = self.cells.start().unwrap_or_default();
        let (mut record, mut text) = (Record::default(), Vec::new());
        for (line, row) in (u64::from(top) + 1..).zip(self.cells.rows()) {
            record.start(line);
            (0..left).for_each(|_| record.end_cell());
            for cell in row {
                text.clear();
                match cell {
                    Data::Float(number) if self.decimal == Decimal::Comma => {
                        text.extend(number.to_string().replace('.', ",").bytes())
                    }
                    Data::DateTime(moment) => match moment.to_ymd_hms_milli() {
                        (..=1899, _, _, hour, minute, second, _) if moment.as_f64() < 1.0 => {
                            write!(text, "{hour:02}:{minute:02}:{second:02}")?
                        }
                        (year, month, day, 0, 0, 0, _) => {
                            write!(text, "{year}-{month:02}-{day:02}")?
                        }
                        (year, month, day, hour, minute, second, _) => write!(
                            text,
                            "{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}"
                        )?,
                    },
                    // A time of day in an .ods, such as PT01H30M00S.
                    Data::DurationIso(time) => write!(
                        text,
                        "{}",
                        time.trim_start_matches("PT")
                            .trim_end_matches('S')
                            .replace(['H', 'M'], ":")
                    )?,
                    Data::Bool(truth) => write!(text, "{}", u8::from(*truth))?,
                    other => write!(text, "{other}")?,
                }
                record.push_cell(&text);
            }
            if !visit(&record) {
                break;
            }
        }
        Ok(())
    }
}
