//! Turns the uploaded matrix into the one that is fitted, by choosing features and scaling cells.
//! The statistics for that are learned once and stored, so that new samples can be prepared in the
//! same way.

mod scaling;
mod statistics;
mod table;
#[cfg(test)]
mod tests;
mod variable;

pub use scaling::Scaling;
pub use statistics::Statistics;
pub use table::{MissingCells, Table};
