//! Formats with labels around their numbers: delimited text, GCT, sheets, Parquet and Arrow.

pub mod arrow;
mod cell;
mod columns;
pub mod delimited;
pub mod frame;
pub mod gct;
mod grid;
mod keys;
pub mod parquet;
mod pivot;
mod raw_labels;
pub mod sheet;
mod split;
mod window;

#[cfg(test)]
pub use cell::short_decimal;
#[cfg(test)]
pub use grid::Record;
#[cfg(test)]
pub use split::Splitter;
