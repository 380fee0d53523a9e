//! Whether a table is long, with a line for each cell, and which columns then make the matrix.

use std::collections::HashSet;

use super::column::{Column, Role, selected};
use super::heading::Meaning;
use super::values::{are_timestamps, are_whole, median};
use crate::formats::common::{ReadError, ReadErrorKind, ReadOptions, TableLayout};
use crate::warning::Warning;

const KEYS: &str = "user item movie film book song track artist product customer gene cell barcode sample feature \
    doc document term word token row col column i j source target from to variable var otu asv taxon species site \
    station date analyte compound pollutant";
const VALUES: &str = "rating ratings stars score value val x n count counts freq frequency weight expression abundance \
    plays playcount clicks quantity qty amount umi umis reads intensity concentration tf tfidf";
/// A table of more columns than this is wide, whatever they are called.
const MOST_COLUMNS: usize = 8;

/// The indices of a long table's row key, column key and value among its columns.
pub struct LongColumns {
    pub keys: [usize; 2],
    /// Without a value column, each line has the value 1.
    pub value: Option<usize>,
}

/// Returns the key and value columns if the table is long, and `None` if it is wide. A wide table
/// that could also be long gets a warning.
pub fn long_columns(
    columns: &[Column],
    options: &ReadOptions,
    warnings: &mut Vec<Warning>,
) -> Result<Option<LongColumns>, ReadError> {
    let refusal = |problem: &str| Err(ReadError::new(ReadErrorKind::BadOption, problem));
    let is_asked = options.layout == Some(TableLayout::Long) || options.long_columns.is_some();
    if is_asked && (options.label_columns.is_some() || options.layout == Some(TableLayout::Wide)) {
        return refusal(
            "`label_columns` and layout=wide do not apply to a long table; leave them out",
        );
    } else if let Some(named) = &options.long_columns {
        return match selected(named, "long_columns", columns)?[..] {
            [row, col, ref value @ ..] if value.len() <= 1 => {
                Ok(Some(LongColumns { keys: [row, col], value: value.first().copied() }))
            }
            _ => refusal(
                "`long_columns` must name the row key, the column key and the value, such as user,item,rating",
            ),
        };
    } else if !is_asked && (options.layout.is_some() || options.label_columns.is_some()) {
        return Ok(None);
    }
    let ignored = options
        .ignore_columns
        .as_ref()
        .map(|names| selected(names, "ignore_columns", columns))
        .transpose()?
        .unwrap_or_default();
    let usable = Vec::from_iter(
        (0..columns.len())
            .filter(|at| {
                !ignored.contains(at) && columns[*at].numbers.len() + columns[*at].texts > 0
            })
            .take(MOST_COLUMNS + 1),
    );
    let Some(long) = likeliest(columns, &usable) else {
        return if is_asked {
            refusal(
                "layout=long needs a row key, a column key and a value, and the table has one column",
            )
        } else {
            Ok(None)
        };
    };
    if is_asked {
        return Ok(Some(long));
    }
    match evidence(columns, &usable, &long) {
        Evidence::Certain => return Ok(Some(long)),
        Evidence::Likely => warnings.push(Warning::new("ambiguous_layout",
            "each line was read as a row of the matrix, and could be one cell: a row key, a column key and a value; layout=long or layout=wide settles it")),
        Evidence::None => {}
    }
    Ok(None)
}

fn is_named_key(column: &Column) -> bool {
    column.heading.meaning() == Meaning::Id || (column.heading.has(KEYS) && !is_named_value(column))
}

fn is_named_value(column: &Column) -> bool {
    column.heading.has(VALUES)
        && column.heading.meaning() != Meaning::Id
        && !column.is_text()
        && !column.heading.is_numbered()
}

fn is_timestamp(column: &Column) -> bool {
    are_timestamps(&column.numbers)
        && (column.name.is_empty() || column.heading.meaning() == Meaning::Time)
}

/// Picks the likeliest key and value columns among the `usable` ones: by their headings if those
/// tell, and otherwise in the order row key, column key, value.
fn likeliest(columns: &[Column], usable: &[usize]) -> Option<LongColumns> {
    // A column of line numbers, as pandas and R write, is neither a key nor the value.
    let is_counter = |at: usize| {
        usable.len() > 3
            && columns[at].role == Role::Label
            && !is_named_key(&columns[at])
            && !columns[at].is_text()
            && !columns[at].has_repeats()
    };
    let usable = Vec::from_iter(usable.iter().copied().filter(|&at| !is_counter(at)));
    let named_value =
        usable.iter().copied().find(|&at| usable.len() > 2 && is_named_value(&columns[at]));
    let mut keys = Vec::from_iter(usable.iter().copied().filter(|&at| Some(at) != named_value));
    if keys.iter().filter(|&&at| is_named_key(&columns[at])).count() >= 2 {
        keys.retain(|&at| is_named_key(&columns[at]));
    }
    let keys: [usize; 2] = *keys.first_chunk()?;
    let others = || usable.iter().copied().filter(|at| !keys.contains(at));
    let value =
        named_value.or(others().find(|&at| !columns[at].is_text() && !is_timestamp(&columns[at])));
    Some(LongColumns { keys, value: value.or(others().find(|&at| !is_timestamp(&columns[at]))) })
}

enum Evidence {
    Certain,
    Likely,
    None,
}

/// How strongly the headings and the first rows suggest that the table is long, with these columns.
fn evidence(columns: &[Column], usable: &[usize], long: &LongColumns) -> Evidence {
    let ([row, col], Some(value)) =
        (long.keys.map(|at| &columns[at]), long.value.map(|at| &columns[at]))
    else {
        return Evidence::None;
    };
    let could_be_key = |key: &Column| key.texts > 0 || are_whole(&key.numbers);
    if usable.len() > MOST_COLUMNS || value.is_text() || !could_be_key(row) || !could_be_key(col) {
        return Evidence::None;
    }
    let rest = || {
        usable
            .iter()
            .filter(|&&at| !long.keys.contains(&at) && long.value != Some(at))
            .map(|&at| &columns[at])
    };
    let has_more_data = rest().any(|column| {
        column.role == Role::Value
            && !column.is_text()
            && !is_timestamp(column)
            && !is_named_key(column)
    });
    let (lines, repeats) = (row.keys.len(), row.has_repeats() || col.has_repeats());
    let pairs = HashSet::<(&u64, &u64)>::from_iter(row.keys.iter().zip(&col.keys)).len();
    // The keys of two axes occur in many combinations, whereas an identifier and its name always
    // occur together.
    let cross = pairs > row.distinct().min(col.distinct());
    let are_aliases = row.heading.first_word() == col.heading.first_word()
        || [row, col].iter().any(|key| key.heading.has("name symbol description title"));
    let named_keys = [row, col].into_iter().filter(|key| is_named_key(key)).count();
    let both_repeat = row.has_repeats() && col.has_repeats() && cross;
    let is_named = is_named_value(value)
        && match named_keys {
            2 => !are_aliases || both_repeat || row.heading.first_word() == "var",
            1 => both_repeat && row.is_text() && col.is_text(),
            _ => false,
        };
    let is_log = rest().any(is_timestamp)
        && value.distinct() <= 10
        && pairs == lines
        && (repeats || lines >= 10);
    let typical = |column: &Column| median(column.numbers.iter().copied());
    let look_like_keys = named_keys == 2
        || (row.is_text() && col.is_text())
        || (lines >= 6
            && pairs == lines
            && (row.is_text() || row.numbers.is_sorted() && 2 * row.distinct() <= lines))
        || (lines >= 10
            && pairs == lines
            && typical(row).min(typical(col)) > 10.0 * typical(value));
    match () {
        () if (is_named || is_log) && !has_more_data => Evidence::Certain,
        () if is_named || (look_like_keys && repeats && cross && !has_more_data) => {
            Evidence::Likely
        }
        () => Evidence::None,
    }
}
