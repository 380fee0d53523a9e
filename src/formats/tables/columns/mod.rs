//! What the columns of a table are for, by their headings and their first values: data, labels,
//! neither, or the keys of a long table. It is the same for text, sheets and typed columns.

mod annotations;
mod column;
mod heading;
mod long;
mod values;

pub use annotations::assign_roles;
pub use column::{Column, Role, ignored_names};
pub use heading::{Heading, Meaning};
pub use long::{LongColumns, long_columns};
pub use values::{are_evenly_spaced, are_monotone, are_years};
