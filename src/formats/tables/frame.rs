//! Reads a data frame, which is a table of typed columns as in Parquet, Arrow and R, by the same
//! rules as a table of text.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::Write;
use std::ops::Range;

use super::columns::{Column, Role, assign_roles, ignored_names, long_columns};
use super::keys::Keys;
use super::pivot::Pivot;
use crate::formats::common::{
    DenseBuilder, Format, ParsedMatrix, ReadAs, ReadError, ReadErrorKind, ReadOptions, Spill,
    check_cell, check_shape, excerpt,
};
use crate::matrix::{Labelled, Labels, Matrix};

pub const SAMPLE_ROWS: usize = 200;

/// One column of a data frame, or a range of its rows.
#[derive(Clone)]
pub struct Series {
    name: String,
    /// The row of the table at which this series begins, for error messages.
    pub first_row: usize,
    /// Whether the file says that it names the rows.
    pub is_index: bool,
    /// The values of a numeric column. NaN is a missing one.
    numbers: Vec<f64>,
    /// The exact values, by row, of integers that `f64` would round. They are needed if the column
    /// turns out to hold identifiers.
    exact: HashMap<usize, i128>,
    /// The values of any other column, as indices into `texts`.
    codes: Vec<u32>,
    texts: Keys,
}

impl Series {
    /// An empty series. Push either only numbers or only texts to it.
    pub fn new(name: &str) -> Self {
        let (numbers, exact, codes, texts) = Default::default();
        Self { name: name.to_owned(), first_row: 0, is_index: false, numbers, exact, codes, texts }
    }

    pub fn push_number(&mut self, number: f64) {
        self.numbers.push(number);
    }

    pub fn push_integer(&mut self, number: i128) {
        if number.unsigned_abs() > 1 << 53 {
            self.exact.insert(self.numbers.len(), number);
        }
        self.numbers.push(number as f64);
    }

    pub fn push_text(&mut self, text: &str) {
        self.codes.push(self.texts.index(text.as_bytes()));
    }

    /// Adds a timestamp as text: the ISO date, followed by the time unless it is midnight.
    pub fn push_timestamp(&mut self, microseconds: i64) {
        let moment =
            jiff::Timestamp::from_microsecond(microseconds).unwrap_or_default().to_string();
        self.push_text(
            &moment.trim_end_matches('Z').trim_end_matches("T00:00:00").replace('T', " "),
        );
    }

    pub fn len(&self) -> usize {
        self.numbers.len() + self.codes.len()
    }

    /// The cell in this row as text. A number is formatted into `buffer`.
    fn text<'a>(&'a self, row: usize, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        let Some(&number) = self.numbers.get(row) else { return self.texts.text(self.codes[row]) };
        buffer.clear();
        // Writing to memory cannot fail.
        let _ = match self.exact.get(&row) {
            Some(exact) => write!(buffer, "{exact}"),
            None if number.is_nan() => Ok(()),
            None if number == number as i64 as f64 => write!(buffer, "{}", number as i64),
            None => write!(buffer, "{number}"),
        };
        buffer
    }

    fn place(&self, row: usize) -> String {
        format!("row {}, column {}", self.first_row + row + 1, excerpt(self.name.as_bytes()))
    }

    fn number(&self, row: usize) -> Result<f64, ReadError> {
        let number = self.numbers.get(row).ok_or_else(|| {
            ReadError::new(
                ReadErrorKind::BadCell,
                format!("column {} does not hold numbers", excerpt(self.name.as_bytes())),
            )
        })?;
        check_cell(*number, || self.place(row))
    }
}

/// Marks the columns that pandas' metadata, a JSON text, name as the index.
pub fn mark_pandas_index(frame: &mut [Series], metadata: Option<&String>) {
    let metadata: serde_json::Value =
        metadata.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    let index = Vec::from_iter(metadata["index_columns"].as_array().into_iter().flatten());
    frame
        .iter_mut()
        .for_each(|series| series.is_index = index.iter().any(|name| **name == *series.name));
}

/// A table that is too large for memory, and is read one column and one batch of rows at a time.
pub trait BatchedTable {
    fn spill(&self) -> Spill;
    fn batches(&self) -> usize;
    /// Reads these batches of rows of the column at index `at`.
    fn series(&self, at: usize, batches: Range<usize>) -> Result<Series, ReadError>;
}

pub fn read(
    frame: &[Series],
    format: Format,
    options: &ReadOptions,
) -> Result<ParsedMatrix, ReadError> {
    read_from(frame, None, format, options)
}

/// Reads a data frame as a matrix. If `batched` is given, `frame` holds only the first rows, and
/// the data are read from `batched`.
pub fn read_from(
    frame: &[Series],
    batched: Option<&dyn BatchedTable>,
    format: Format,
    options: &ReadOptions,
) -> Result<ParsedMatrix, ReadError> {
    let rows = frame.first().map_or(0, Series::len);
    // Only emptiness is checked here, since a long table may have more lines than a matrix may have
    // rows.
    check_shape(rows.min(1) as u64, frame.len() as u64)?;
    if frame.iter().any(|series| series.len() != rows) {
        return Err(ReadError::malformed("the columns differ in length: the file is damaged"));
    }
    let sampled = |(at, series): (usize, &Series)| {
        let is_label = series.is_index
            || series.numbers.is_empty()
            || options.label_columns.is_some_and(|count| at < count);
        let mut column =
            Column::new(at, series.name.clone(), if is_label { Role::Label } else { Role::Value });
        column.is_index = series.is_index;
        (0..rows.min(SAMPLE_ROWS)).for_each(|row| {
            column.push(series.text(row, &mut Vec::new()), series.numbers.get(row).copied())
        });
        column
    };
    let (mut columns, mut warnings) =
        (Vec::from_iter(frame.iter().enumerate().map(sampled)), Vec::new());
    if let Some(long) = long_columns(&columns, options, &mut warnings)? {
        let used = Vec::from_iter(long.keys.into_iter().chain(long.value));
        let mut pivot = Pivot::new(batched.map(BatchedTable::spill).unwrap_or_default());
        for batch in 0..batched.map_or(1, BatchedTable::batches) {
            let series = used.iter().map(|&at| series(frame, batched, at, batch..batch + 1));
            add_lines(&mut pivot, &series.collect::<Result<Vec<_>, _>>()?)?;
        }
        return pivot.finish(&columns, &long, ReadAs::new(format));
    }
    warnings.extend(assign_roles(&mut columns, options)?);
    let with_role = |role| Vec::from_iter((0..frame.len()).filter(|&at| columns[at].role == role));
    let whole =
        |&at: &usize| series(frame, batched, at, 0..batched.map_or(1, BatchedTable::batches));
    let (labels, data) = (with_role(Role::Label), with_role(Role::Value));
    let matrix = match batched {
        None => by_rows(&Vec::from_iter(data.iter().map(|&at| &frame[at])))?,
        Some(batched) => by_columns(data.iter().map(whole), batched.spill())?,
    };
    let read_as = ReadAs {
        label_columns: Some(labels.len()),
        ignored_columns: ignored_names(&columns),
        ..ReadAs::new(format)
    };
    let labels = Labels {
        rows: joined(&labels.iter().map(whole).collect::<Result<Vec<_>, _>>()?),
        cols: Some(data.iter().map(|&at| frame[at].name.clone()).collect()),
    };
    Ok(ParsedMatrix {
        content: Labelled { matrix, labels },
        read_as,
        warnings,
        first_negative: None,
    })
}

fn series<'a>(
    frame: &'a [Series],
    batched: Option<&dyn BatchedTable>,
    at: usize,
    batches: Range<usize>,
) -> Result<Cow<'a, Series>, ReadError> {
    batched.map_or(Ok(Cow::Borrowed(&frame[at])), |batched| {
        batched.series(at, batches).map(Cow::Owned)
    })
}

/// Adds the lines of a long table to `pivot`. `series` are its two key columns, followed by its
/// value column if it has one.
fn add_lines(pivot: &mut Pivot, series: &[Cow<Series>]) -> Result<(), ReadError> {
    let (row_key, col_key, value) = (&*series[0], &*series[1], series.get(2).map(|value| &**value));
    let [mut first, mut second] = [Vec::new(), Vec::new()];
    for row in 0..row_key.len() {
        let number = value.map_or(Ok(1.0), |value| value.number(row))?;
        let place = |part: usize| [row_key, col_key, value.unwrap_or(row_key)][part].place(row);
        pivot.add(
            [row_key.text(row, &mut first), col_key.text(row, &mut second)],
            number,
            place,
        )?;
    }
    Ok(())
}

fn by_rows(data: &[&Series]) -> Result<Matrix, ReadError> {
    let (rows, cols) = check_shape(data[0].len() as u64, data.len() as u64)?;
    let mut lines = DenseBuilder::new(Spill::default(), cols);
    for row in 0..rows {
        lines
            .push(&data.iter().map(|series| series.number(row)).collect::<Result<Vec<_>, _>>()?)?;
    }
    Ok(lines.finish()?)
}

fn by_columns<'a>(
    data: impl Iterator<Item = Result<Cow<'a, Series>, ReadError>>,
    spill: Spill,
) -> Result<Matrix, ReadError> {
    let mut lines = None;
    for series in data {
        let series = series?;
        let column =
            (0..series.len()).map(|row| series.number(row)).collect::<Result<Vec<_>, _>>()?;
        lines
            .get_or_insert_with(|| DenseBuilder::new(spill.clone(), column.len()))
            .push(&column)?;
    }
    Ok(lines.expect("a table has a column of values").finish()?.transposed())
}

/// Each row's label, which is its cells in the label columns joined by spaces.
fn joined(labels: &[Cow<Series>]) -> Option<Vec<String>> {
    let label = |row| {
        let parts = labels
            .iter()
            .map(|series| String::from_utf8_lossy(series.text(row, &mut Vec::new())).into_owned());
        Vec::from_iter(parts).join(" ")
    };
    Some((0..labels.first()?.len()).map(label).collect())
}
