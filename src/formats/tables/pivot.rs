//! The lines of a long table to a labelled sparse matrix.

use super::columns::{Column, LongColumns};
use super::keys::Keys;
use super::raw_labels::RawLabels;
use crate::formats::common::{
    Fault, LOOKS_LIKE_RATINGS, ReadAs, ReadError, Reading, TableLayout, check_cell, check_shape,
};
use crate::matrix::{Labelled, Matrix, Triplets};
use crate::warning::Warning;

#[derive(Default)]
pub struct Pivot {
    keys: [Keys; 2],
    entries: Triplets,
    without_value: u64,
    first_negative: Option<String>,
}

impl Pivot {
    /// `place` names the line's row key, column key or value, for 0, 1 or 2.
    #[inline]
    pub fn add(
        &mut self,
        keys: [&[u8]; 2],
        value: f64,
        place: impl Fn(usize) -> String,
    ) -> Result<(), ReadError> {
        if let Some(blank) = keys.iter().position(|key| key.is_empty()) {
            return Err(ReadError::new(
                Fault::BadCell,
                "the key is blank; fill it, or drop the line",
            )
            .within(place(blank)));
        }
        let (row, col) = (self.keys[0].index(keys[0]), self.keys[1].index(keys[1]));
        if value < 0.0 {
            self.first_negative.get_or_insert_with(|| format!("{}: {value:?}", place(2)));
        }
        match check_cell(value, || place(2))? {
            0.0 => {}
            value if value.is_nan() => self.without_value += 1,
            value => self.entries.push(row as usize, col as usize, value),
        }
        Ok(())
    }

    pub fn finish(
        self,
        columns: &[Column],
        long: &LongColumns,
        read_as: ReadAs,
    ) -> Result<Reading, ReadError> {
        let Self { keys, mut entries, without_value, first_negative } = self;
        let [(rows, row_places), (cols, col_places)] = keys.map(Keys::sorted);
        let (height, width) = check_shape(rows.len() as u64, cols.len() as u64)?;
        entries.rows.iter_mut().for_each(|row| *row = row_places[*row as usize]);
        entries.cols.iter_mut().for_each(|col| *col = col_places[*col as usize]);
        let are_ratings = long.value.is_some_and(|at| are_ratings(&columns[at], &entries.values));
        let lines = entries.values.len();
        let matrix = entries.into_sparse(height, width);

        let mut warnings = Vec::new();
        if let repeats @ 1.. = lines - matrix.indices.len() {
            warnings.push(Warning::new("repeated_pairs", format!("{repeats} lines repeat the keys of an earlier one, and their values were summed")));
        }
        if without_value > 0 {
            warnings.push(Warning::new("lines_without_value", format!("{without_value} lines have no value, and count as zero like unlisted pairs; zeros=missing leaves both out of a fit")));
        }
        if are_ratings && matrix.indices.len() < height * width {
            warnings.push(Warning::new(LOOKS_LIKE_RATINGS, "the values look like ratings; fit with zeros=missing, or every unrated pair counts as a rating of 0"));
        }
        let (labels, encoding) =
            RawLabels([Some(rows), Some(cols)]).decoded(&read_as, &mut warnings);
        let used = Vec::from_iter(long.keys.into_iter().chain(long.value));
        let ignored =
            (0..columns.len()).filter(|at| !used.contains(at)).map(|at| columns[at].reference());
        let read_as = ReadAs {
            encoding,
            layout: Some(TableLayout::Long),
            long_columns: Some(used.iter().map(|&at| columns[at].reference()).collect()),
            ignored_columns: Some(Vec::from_iter(ignored)).filter(|ignored| !ignored.is_empty()),
            ..read_as
        };
        Ok(Reading {
            content: Labelled { matrix: Matrix::Sparse(matrix), labels },
            read_as,
            warnings,
            first_negative,
        })
    }
}

/// Called so, or in halves up to five or ten and not mostly low, as counts are.
fn are_ratings(column: &Column, values: &[f64]) -> bool {
    let is_on_scale =
        values.iter().all(|&value| (0.5..=10.0).contains(&value) && (2.0 * value).fract() == 0.0);
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    column.heading.has("rating ratings stars")
        || (is_on_scale
            && mean >= 2.5
            && !column.heading.has("count counts n freq frequency umi reads"))
}
