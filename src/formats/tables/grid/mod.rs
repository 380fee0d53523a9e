//! A grid of cells, with or without titles and labels, to a labelled matrix.
//!
//! The first rows decide the layout; every row is then held to it.

mod body;
mod long;

mod footer;
mod labels;
mod layout;
mod notes;
mod read;
mod record;
mod rows;
mod titles;

pub use layout::Layout;
pub use read::{read, read_table};
pub use record::Record;
pub use rows::Grid;
