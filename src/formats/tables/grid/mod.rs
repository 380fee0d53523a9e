//! Turns a grid of cells, with or without titles and labels, into a labelled matrix.
//!
//! The first rows decide the layout, and every later row must fit it.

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
