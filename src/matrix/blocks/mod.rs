//! Matrices that do not fit in memory. Such a matrix is stored on the disk as blocks of consecutive
//! *lines*, which are either its rows or its columns.

mod encoding;
mod file;
mod sections;
mod sorting;
#[cfg(test)]
mod tests;
mod writer;

pub use encoding::{Block, BlockFormat, Descriptor, damaged};
pub use file::{Blocks, is_disk_full, or_unwind};
pub use sorting::ExternalSorter;
pub use writer::{BlockWriter, SMALL_BLOCK, most_block_bytes};
