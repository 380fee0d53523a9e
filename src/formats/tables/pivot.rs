//! Pivots the lines of a long table into a labelled sparse matrix.

use super::columns::{Column, LongColumns};
use super::keys::Keys;
use super::raw_labels::RawLabels;
use crate::formats::common::{
    LOOKS_LIKE_RATINGS, ParsedMatrix, ReadAs, ReadError, ReadErrorKind, SparseBuilder, Spill,
    TableLayout, check_cell, check_shape,
};
use crate::matrix::Labelled;
use crate::warning::Warning;

#[derive(Default)]
pub struct Pivot {
    keys: [Keys; 2],
    entries: SparseBuilder,
    /// The number of lines with a nonzero value.
    lines: usize,
    /// The sum of those values.
    sum: f64,
    /// Whether any of those values cannot be a rating, which is a multiple of 0.5 up to 10.
    has_others: bool,
    without_value: u64,
    first_negative: Option<String>,
}

impl Pivot {
    pub fn new(spill: Spill) -> Self {
        Self { entries: SparseBuilder::new(spill), ..Self::default() }
    }

    /// Adds one line. For error messages, `place(0)`, `place(1)` and `place(2)` say where its row
    /// key, its column key and its value are in the file.
    #[inline]
    pub fn add(
        &mut self,
        keys: [&[u8]; 2],
        value: f64,
        place: impl Fn(usize) -> String,
    ) -> Result<(), ReadError> {
        if let Some(blank) = keys.iter().position(|key| key.is_empty()) {
            return Err(ReadError::new(
                ReadErrorKind::BadCell,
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
            value => {
                (self.lines, self.sum) = (self.lines + 1, self.sum + value);
                self.has_others = self.has_others
                    || !(0.5..=10.0).contains(&value)
                    || (2.0 * value).fract() != 0.0;
                self.entries.push(row as usize, col as usize, value)?;
            }
        }
        Ok(())
    }

    pub fn finish(
        self,
        columns: &[Column],
        long: &LongColumns,
        read_as: ReadAs,
    ) -> Result<ParsedMatrix, ReadError> {
        let are_ratings = long.value.is_some_and(|at| self.are_ratings(&columns[at]));
        let Self { keys, entries, lines, without_value, first_negative, .. } = self;
        let [(rows, row_places), (cols, col_places)] = keys.map(Keys::sorted);
        let (height, width) = check_shape(rows.len() as u64, cols.len() as u64)?;
        let moved = |[row, col]: [u32; 2]| [row_places[row as usize], col_places[col as usize]];
        let matrix = entries.finish((height, width), moved)?;

        let mut warnings = Vec::new();
        if let repeats @ 1.. = lines - matrix.count() {
            warnings.push(Warning::new("repeated_pairs", format!("{repeats} lines repeat the keys of an earlier one, and their values were summed")));
        }
        if without_value > 0 {
            warnings.push(Warning::new("lines_without_value", format!("{without_value} lines have no value, and count as zero like unlisted pairs; zeros=missing leaves both out of a fit")));
        }
        if are_ratings && matrix.count() < height * width {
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
        Ok(ParsedMatrix { content: Labelled { matrix, labels }, read_as, warnings, first_negative })
    }

    /// Whether the values look like ratings. Either the heading says so, or they are multiples of
    /// 0.5 up to 10 with a mean of at least 2.5. Counts are mostly lower than that.
    fn are_ratings(&self, column: &Column) -> bool {
        column.heading.has("rating ratings stars")
            || (!self.has_others
                && self.sum / self.lines as f64 >= 2.5
                && !column.heading.has("count counts n freq frequency umi reads"))
    }
}
