//! What is known of a column from the table's first rows.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::heading::Heading;
use crate::formats::common::{ReadError, Selection, excerpt};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Value,
    /// Part of the row's label.
    Label,
    Ignored,
}

pub struct Column {
    /// The column's position in the file, counted from 0.
    pub at: usize,
    /// The column's heading, which is empty if the table has no header.
    pub name: String,
    pub heading: Heading,
    pub role: Role,
    /// Whether the file itself says that it names the rows.
    pub is_index: bool,
    /// The values of the cells that hold a finite number.
    pub numbers: Vec<f64>,
    /// How many cells hold text that is neither a number nor a mark for a missing value.
    pub texts: usize,
    /// A hash of each cell.
    pub keys: Vec<u64>,
}

impl Column {
    pub fn new(at: usize, name: String, role: Role) -> Self {
        Self {
            at,
            heading: Heading::new(&name),
            name,
            role,
            is_index: false,
            numbers: Vec::new(),
            texts: 0,
            keys: Vec::new(),
        }
    }

    /// `number` is NaN for a missing cell, and `None` for text.
    pub fn push(&mut self, cell: &[u8], number: Option<f64>) {
        let mut hasher = DefaultHasher::new();
        cell.hash(&mut hasher);
        self.keys.push(hasher.finish());
        self.numbers.extend(number.filter(|number| number.is_finite()));
        self.texts += usize::from(number.is_none());
    }

    pub fn is_text(&self) -> bool {
        self.texts > self.numbers.len()
    }

    pub fn distinct(&self) -> usize {
        HashSet::<&u64>::from_iter(&self.keys).len()
    }

    pub fn has_repeats(&self) -> bool {
        self.distinct() < self.keys.len()
    }

    /// The column as an option would name it: by its heading, or else by its position from 1.
    pub fn reference(&self) -> String {
        if self.name.is_empty() { (self.at + 1).to_string() } else { self.name.clone() }
    }

    /// The column as a message names it, such as `column 3 ("Length")`.
    pub fn described(&self) -> String {
        let name = if self.name.is_empty() {
            String::new()
        } else {
            format!(" ({})", excerpt(self.name.as_bytes()))
        };
        format!("column {}{name}", self.at + 1)
    }
}

/// The indices of the columns that an option names.
pub fn selected(
    selection: &Selection,
    option: &str,
    columns: &[Column],
) -> Result<Vec<usize>, ReadError> {
    // Positions are counted as in the file, including any empty columns left of the table.
    let first = columns.first().map_or(0, |column| column.at);
    let name = |at: usize| Some(&*columns[at.checked_sub(first)?].name);
    let found = selection.find(option, first + columns.len(), name)?;
    Ok(found.into_iter().filter_map(|at| at.checked_sub(first)).collect())
}

/// The ignored columns, as `read_as` reports them.
pub fn ignored_names(columns: &[Column]) -> Option<Vec<String>> {
    let ignored = columns.iter().filter(|column| column.role == Role::Ignored);
    Some(Vec::from_iter(ignored.map(Column::reference))).filter(|names| !names.is_empty())
}
