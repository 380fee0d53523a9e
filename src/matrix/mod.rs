//! Dense and sparse matrices as they are uploaded, stored and served.

mod any_matrix;
mod blocks;
mod dense;
mod labels;
pub mod layout;
mod rows;
mod sparse;
mod values;

pub use any_matrix::{Matrix, cell_place};
pub use blocks::{
    Block, BlockFormat, BlockWriter, Blocks, Descriptor, ExternalSorter, damaged, is_disk_full,
    most_block_bytes, or_unwind,
};
pub use dense::Dense;
pub use labels::{Labelled, Labels, alignment, shared_labels};
pub use rows::{InFile, Rows, Texts, in_batches};
pub use sparse::{Sparse, Triplets};
pub use values::Values;
pub(crate) use values::with_values;

/// The most rows or columns a matrix may have. Even an empty row costs memory.
pub const MAX_DIMENSION: usize = 50_000_000;
