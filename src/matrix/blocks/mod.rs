//! Matrices that do not fit in memory.

mod encoding;

pub use encoding::{Block, Descriptor, Form};
