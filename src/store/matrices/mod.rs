//! Stored matrices: uploads, the inputs of jobs, and their factors.

mod content;
mod info;
mod rows;
mod staging;

pub use info::MatrixInfo;
pub use staging::Staged;
