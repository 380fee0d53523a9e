//! A data frame, tibble or data.table.

use super::serialized::{Object, Value};
use crate::formats::common::{Format, ParsedMatrix, ReadError, ReadOptions, excerpt};
use crate::formats::tables::frame::{self, Series};

pub fn shape(object: &Object) -> Option<Vec<u64>> {
    let (columns, is_frame) =
        (object.items(), object.class().iter().any(|class| class == "data.frame"));
    let rows = columns.first().map_or(0, |first| first.numbers().len() + first.texts().len());
    is_frame.then(|| vec![rows as u64, columns.len() as u64])
}

pub fn read(object: &Object, options: &ReadOptions) -> Result<ParsedMatrix, ReadError> {
    let names = object.attribute("names").map_or(&[][..], Object::texts);
    let mut frame = names
        .iter()
        .zip(object.items())
        .map(|(name, column)| series(name, column))
        .collect::<Result<Vec<_>, _>>()?;
    // A data frame without row names stores NA and its number of rows in this attribute.
    if let Some(names) = object
        .attribute("row.names")
        .filter(|names| !names.numbers().first().is_some_and(|first| first.is_nan()))
    {
        // The row names go last, so that the other columns keep the positions that R shows.
        frame.push(series("row.names", names)?);
        frame.last_mut().into_iter().for_each(|names| names.is_index = true);
    }
    frame::read(&frame, Format::Rds, options)
}

fn series(name: &str, column: &Object) -> Result<Series, ReadError> {
    let (mut series, is) =
        (Series::new(name), |class: &str| column.class().iter().any(|found| found == class));
    let microseconds = if is("Date") { Some(86_400e6) } else { is("POSIXct").then_some(1e6) };
    let levels = column.attribute("levels").map(Object::texts);
    let is_nested = column
        .attribute("dim")
        .is_some_and(|dim| dim.numbers().get(1).is_some_and(|&width| width != 1.0));
    let is_wide_integer = is("integer64");
    match &column.value {
        Value::Texts(texts) if !is_nested => texts.iter().for_each(|text| series.push_text(text)),
        Value::Numbers(numbers) if !is_nested => {
            for &number in numbers {
                match (levels, microseconds) {
                    (Some(levels), _) => series.push_text(
                        levels.get((number as usize).wrapping_sub(1)).map_or("", String::as_str),
                    ),
                    (_, Some(_)) if number.is_nan() => series.push_text(""),
                    (_, Some(unit)) => series.push_timestamp((number * unit) as i64),
                    _ if !is_wide_integer => series.push_number(number),
                    _ if number.to_bits() as i64 == i64::MIN => series.push_number(f64::NAN),
                    _ => series.push_integer((number.to_bits() as i64).into()),
                }
            }
        }
        _ => {
            return Err(ReadError::malformed(format!(
                "column {} is nested; save plain columns",
                excerpt(name.as_bytes())
            )));
        }
    }
    Ok(series)
}
