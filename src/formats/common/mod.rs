//! What all readers share: the file, its text, the options, the errors and the result.

mod error;
mod names;
mod options;
mod parsed;
mod progress;
mod selection;
mod source;
mod spill;
mod spool;
mod summaries;
pub mod text;

pub use error::{
    ReadError, ReadErrorKind, check_cell, check_entry, check_shape, choose, damaged_archive,
    excerpt,
};
pub use names::{NameFiles, component_name};
pub use options::{Compression, Decimal, Format, ReadAs, ReadOptions, StackAxis, TableLayout};
pub use parsed::{LOOKS_LIKE_RATINGS, ParsedMatrix};
pub use progress::ReadProgress;
pub use selection::Selection;
pub use source::{Source, first_bytes};
pub use spill::{DenseBuilder, SLAB, SparseBuilder, Spill};
pub use spool::{IN_MEMORY, LARGEST_DICTIONARY, ReadLimits, Spool};
