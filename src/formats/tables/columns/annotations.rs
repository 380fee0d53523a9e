//! Numbers that are not data: identifiers, coordinates, lengths, axes and timestamps.
//!
//! A column is taken out of the matrix only if its heading and its values both say so. Where just
//! one of them does, it stays, with a warning.

use super::column::{Column, Role, selected};
use super::heading::Meaning;
use super::values::{
    are_an_axis, are_evenly_spaced, are_monotone, are_serial_dates, are_timestamps, are_whole,
    are_years, median,
};
use crate::formats::common::{ReadError, ReadErrorKind, ReadOptions};
use crate::warning::Warning;

/// A column stands out if its numbers are `STANDS_OUT` times those of a typical column, and dwarfs
/// the others at `DWARFS` times.
const STANDS_OUT: f64 = 10.0;
const DWARFS: f64 = 1000.0;

/// Annotations are looked for only within this many columns of either end of the numeric columns.
const EDGE: usize = 12;

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Data,
    /// The column stays data, with a warning. The text says what else it could be.
    Ambiguous(&'static str),
    Annotation,
}

/// Facts about the whole table, against which each column is judged.
struct Context<'a> {
    columns: &'a [Column],
    meanings: &'a [Meaning],
    /// The first column of numbers.
    first: usize,
    /// The median of the columns' mean magnitudes, over the columns whose headings have no special
    /// meaning.
    typical: f64,
    is_genomic: bool,
    /// Whether it has GEO's sample accessions for headings.
    is_geo: bool,
}

fn is_geo_sample(column: &Column) -> bool {
    column.name.strip_prefix("GSM").is_some_and(|digits| digits.parse::<u64>().is_ok())
}

/// Applies `ignore_columns`, and turns numeric columns that are not data into labels or ignored
/// columns. Returns warnings about the ambiguous ones.
pub fn assign_roles(
    columns: &mut [Column],
    options: &ReadOptions,
) -> Result<Vec<Warning>, ReadError> {
    let ignored = options
        .ignore_columns
        .as_ref()
        .map(|names| selected(names, "ignore_columns", columns))
        .transpose()?;
    ignored.iter().flatten().for_each(|&at| columns[at].role = Role::Ignored);
    let Some(first) = columns.iter().position(|column| column.role == Role::Value) else {
        return Err(ReadError::new(
            ReadErrorKind::BadOption,
            "no column of numbers is left to make a matrix of",
        ));
    };
    let mut warnings = Vec::new();
    if ignored.is_none_or(|ignored| !ignored.is_empty()) && options.label_columns != Some(0) {
        warnings = find_annotations(columns, first, options.label_columns.is_none());
    }
    let mut later = columns.iter().skip_while(|column| column.role != Role::Value);
    if let Some(text) =
        later.find(|column| column.role == Role::Label && column.texts > 0 && !column.is_index)
    {
        warnings.push(Warning::new("text_column", format!("{} holds text, which was added to the rows' labels; `ignore_columns` leaves it out", text.described())));
    }
    Ok(warnings)
}

/// Finds the annotations and changes their roles. `first` is the first column of numbers, and
/// `may_label` says whether an annotation may become a part of the row labels.
fn find_annotations(columns: &mut [Column], first: usize, may_label: bool) -> Vec<Warning> {
    let meanings = Vec::from_iter(columns.iter().map(|column| column.heading.meaning()));
    let plain =
        || {
            columns.iter().zip(&meanings).skip(first + 1).filter(|(column, meaning)| {
                column.role == Role::Value && **meaning == Meaning::Other
            })
        };
    let mean = |column: &Column| {
        column.numbers.iter().map(|number| number.abs()).sum::<f64>() / column.numbers.len() as f64
    };
    let context = Context {
        columns,
        meanings: &meanings,
        first,
        typical: median(plain().map(|(column, _)| mean(column)).filter(|&mean| mean > 0.0)),
        is_genomic: columns.iter().take(20).any(|column| column.heading.is_genomic()),
        is_geo: columns[0].name == "ID_REF" && columns.iter().any(is_geo_sample),
    };
    let mut verdicts = Vec::from_iter((0..columns.len()).map(|at| context.judge(at)));
    let is_data = |at: usize| {
        columns[at].role == Role::Value
            && !columns[at].is_text()
            && verdicts[at] != Verdict::Annotation
    };
    if !(0..columns.len()).any(is_data) {
        // If every column looks like an annotation, none is: headings such as `a_id` and `b_id`
        // then name the samples.
        verdicts.fill(Verdict::Data);
    }
    apply(columns, &meanings, &verdicts, may_label)
}

impl Context<'_> {
    fn judge(&self, at: usize) -> Verdict {
        let (column, meaning) = (&self.columns[at], self.meanings[at]);
        let numbers = &column.numbers[..];
        let is_place = matches!(meaning, Meaning::Chromosome | Meaning::Position);
        match column.role {
            Role::Label if is_place && column.texts > 0 => return Verdict::Annotation,
            _ if self.is_geo
                && column.role != Role::Ignored
                && !is_geo_sample(column)
                && self.columns[..at].iter().any(is_geo_sample) =>
            {
                return Verdict::Annotation;
            }
            Role::Value if meaning != Meaning::Other || at == self.first => {}
            _ => return Verdict::Data,
        }
        let (size, is_whole, is_first) = (self.size(column), are_whole(numbers), at == self.first);
        // This comes before the test for zeros below, since a BED file's intervals often begin at
        // zero.
        let follows_chromosome = |other: usize| {
            self.meanings[other] == Meaning::Chromosome && self.columns[other].is_text()
        };
        if meaning == Meaning::Position
            && is_whole
            && (at.saturating_sub(2)..at).any(follows_chromosome)
        {
            return Verdict::Annotation;
        }
        // In a table of word counts, `start`, `length` and `id` are words like any other.
        let zeros = numbers.iter().filter(|&&number| number == 0.0).count();
        let is_amid_data = at > self.first + EDGE && at + EDGE < self.columns.len();
        if is_amid_data
            || (zeros >= 2 && 5 * zeros >= numbers.len() && (size < DWARFS || !size.is_finite()))
        {
            return Verdict::Data;
        }
        let is_position = |(column, &meaning): (&Column, &Meaning)| {
            meaning == Meaning::Position && self.size(column) > STANDS_OUT
        };
        let has_positions = self.columns.iter().zip(self.meanings).any(is_position);
        let is_unique = column.distinct() * 10 >= column.keys.len() * 9;
        let others = |meaning| self.meanings.iter().filter(|&&other| other == meaning).count() - 1;
        let is_certain = match meaning {
            _ if meaning != Meaning::Other
                && others(meaning) > 3
                && 2 * others(meaning) > self.columns.len() =>
            {
                return Verdict::Data;
            }
            Meaning::Id => {
                (is_whole || numbers.is_empty())
                    && (is_unique || size > STANDS_OUT || (is_first && zeros == 0))
            }
            Meaning::MaybeId => {
                is_first
                    && is_whole
                    && is_unique
                    && !column.name.ends_with("id")
                    && (size > DWARFS || numbers.len() >= 5 && are_evenly_spaced(numbers))
            }
            Meaning::Chromosome => {
                (is_whole && has_positions && self.is_genomic && zeros == 0) || column.texts > 0
            }
            Meaning::Position => {
                (is_whole || column.texts > 0)
                    && (is_unique || size > STANDS_OUT)
                    && (self.is_genomic || (others(meaning) > 0 && size > DWARFS))
            }
            Meaning::Length if self.is_genomic => {
                numbers.iter().all(|&length| length > 0.0)
                    && median(numbers.iter().copied()) >= 20.0
            }
            Meaning::Length => {
                is_first && is_whole && size > STANDS_OUT && self.are_counts_with_zeros(at)
            }
            Meaning::Time
                if are_timestamps(numbers)
                    || are_years(numbers) && column.heading.has("year date") =>
            {
                true
            }
            Meaning::Time
                if are_serial_dates(numbers)
                    && column.heading.has("date datetime datum timestamp") =>
            {
                true
            }
            Meaning::Time | Meaning::Axis => {
                (is_first || numbers.len() >= 6) && self.is_the_axis(at)
            }
            Meaning::Other => false,
        };
        match meaning {
            _ if is_certain => Verdict::Annotation,
            Meaning::Id if is_whole => Verdict::Ambiguous("identifiers"),
            Meaning::Position | Meaning::Length if is_whole && size > STANDS_OUT => {
                Verdict::Ambiguous("positions or lengths")
            }
            Meaning::Time | Meaning::Axis
                if is_first && numbers.len() >= 3 && are_monotone(numbers) =>
            {
                Verdict::Ambiguous("an axis")
            }
            _ if !is_first => Verdict::Data,
            _ => self.by_values_alone(column, size),
        }
    }

    /// How large a column's numbers are: their median magnitude, relative to a typical column.
    fn size(&self, column: &Column) -> f64 {
        median(column.numbers.iter().map(|number| number.abs())) / self.typical
    }

    fn by_values_alone(&self, column: &Column, size: f64) -> Verdict {
        let numbers = &column.numbers[..];
        let has_labels = self.columns.iter().any(|column| column.role == Role::Label);
        let (has_header, rows) = (!column.name.is_empty(), numbers.len());
        // A pattern needs more rows to be convincing if the table already has labels, or has no
        // header.
        let fewest = if has_labels {
            10
        } else if has_header {
            2
        } else {
            6
        };
        let counts_rows = are_evenly_spaced(numbers)
            && (has_header || numbers[0] <= 1.0 && numbers[1] == numbers[0] + 1.0);
        match () {
            () if self.columns.len() < 2 || rows < fewest => Verdict::Data,
            () if counts_rows || (has_header && are_years(numbers) && are_monotone(numbers)) => {
                Verdict::Ambiguous("row labels")
            }
            () if rows >= 6 && are_an_axis(numbers) && self.is_the_axis(self.first) => {
                Verdict::Ambiguous("an axis")
            }
            () if rows >= 3 && size > DWARFS && size.is_finite() && are_timestamps(numbers) => {
                Verdict::Ambiguous("timestamps")
            }
            () if rows >= 3
                && size > DWARFS
                && size.is_finite()
                && are_whole(numbers)
                && !column.has_repeats() =>
            {
                Verdict::Ambiguous("identifiers")
            }
            () if rows >= 20
                && size > STANDS_OUT
                && are_whole(numbers)
                && !numbers.contains(&0.0)
                && self.are_counts_with_zeros(self.first) =>
            {
                Verdict::Ambiguous("lengths or identifiers")
            }
            () => Verdict::Data,
        }
    }

    /// Whether the column at `at` progresses like an axis. Unless its heading names an axis, some
    /// other column must not do so.
    fn is_the_axis(&self, at: usize) -> bool {
        let numbers = &self.columns[at].numbers;
        let mut others = self
            .columns
            .iter()
            .filter(|column| column.role == Role::Value && column.at != self.columns[at].at);
        let is_named =
            self.columns[at].heading.has("wavelength wavenumber raman mz ppm nm time timestamp");
        let is_orderly =
            are_an_axis(numbers) || (is_named && are_monotone(numbers) && numbers.len() >= 12);
        is_orderly && others.any(|column| is_named || !are_an_axis(&column.numbers))
    }

    fn are_counts_with_zeros(&self, except: usize) -> bool {
        let others = || {
            self.columns
                .iter()
                .enumerate()
                .filter(|(at, column)| *at != except && column.role == Role::Value)
        };
        others().all(|(_, column)| are_whole(&column.numbers))
            && others().any(|(_, column)| column.numbers.contains(&0.0))
    }
}

/// Gives the columns their roles according to the verdicts. An annotation becomes a part of the row
/// labels, unless an earlier column already identifies the rows, in which case it is ignored.
fn apply(
    columns: &mut [Column],
    meanings: &[Meaning],
    verdicts: &[Verdict],
    may_label: bool,
) -> Vec<Warning> {
    let is_found =
        |at: usize| columns[at].role == Role::Value && verdicts[at] == Verdict::Annotation;
    // A text annotation such as `chr1` stays in the labels, unless the table has numeric
    // annotations too.
    let drops_text = may_label && (0..columns.len()).any(is_found);
    let names_rows = |column: &Column| {
        column.role == Role::Label && column.distinct() * 10 >= column.keys.len() * 9
    };
    let (mut is_named, mut has_data, mut warnings) = (false, false, Vec::new());
    for ((column, &meaning), &verdict) in columns.iter_mut().zip(meanings).zip(verdicts) {
        match verdict {
            Verdict::Annotation if column.role == Role::Value || drops_text => {
                let is_label = may_label
                    && !is_named
                    && meaning != Meaning::Length
                    && meaning != Meaning::Other;
                column.role = if is_label { Role::Label } else { Role::Ignored };
            }
            Verdict::Ambiguous(what) if may_label || meaning != Meaning::Other => {
                let (code, option) = match has_data {
                    false => ("ambiguous_labels", "`label_columns` or `ignore_columns`"),
                    true => ("ambiguous_column", "`ignore_columns`"),
                };
                warnings.push(Warning::new(
                    code,
                    format!(
                        "{} was read as numbers, and could be {what}; {option} settles it",
                        column.described()
                    ),
                ));
            }
            // A text column between a numeric identifier and the data holds names, and joins the
            // labels.
            _ if drops_text && !has_data && column.role == Role::Value && column.is_text() => {
                column.role = Role::Label
            }
            _ => {}
        }
        is_named |=
            names_rows(column) && !matches!(meaning, Meaning::Chromosome | Meaning::Position);
        has_data |= column.role == Role::Value;
    }
    warnings
}
