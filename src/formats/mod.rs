//! Bytes to labelled matrices and back. The readers are in `tables` and `arrays`, a file per
//! format, and what they share is in `common`. The files here choose a reader and run it.

mod archive;
mod arrays;
mod bundle;
mod common;
mod detect;
mod download;
#[cfg(any(test, fuzzing))]
mod fuzzing;
pub mod isolated;
mod opened;
mod parse;
mod rds;
mod tables;
#[cfg(test)]
mod tests;

pub use arrays::json::{Document, LONGEST_FIELD, MOST_FIELDS};
pub use bundle::Bundle;
pub use common::{
    Format, IN_MEMORY, LOOKS_LIKE_RATINGS, NameFiles, ParsedMatrix, ReadAs, ReadError,
    ReadErrorKind, ReadLimits, ReadOptions, ReadProgress, Spool, TableLayout, component_name,
    first_bytes,
};
pub use detect::{is_json_request, is_recognisable};
pub use download::{BundleFormat, Downloadable, Media, OutputFormat, write, write_records};
#[cfg(fuzzing)]
pub use fuzzing::fuzz_reader;
pub use opened::{Opened, TEXT_BYTES_PER_BYTE};
