//! Checks a request against its matrices: their sizes, their labels and their cells.

pub mod cells;
pub mod factors;
pub mod labels;
pub mod validate;
