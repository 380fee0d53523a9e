//! Bytes to labelled matrices and back, a file per format.

mod binary;
mod bundle;
mod compressed;
mod delimited;
mod detect;
mod download;
mod error;
mod gct;
mod hdf5;
pub mod isolated;
mod json;
mod mat;
mod mtx;
mod names;
mod nesting;
mod npy;
mod npz;
mod opened;
mod options;
mod parquet;
mod parse;
mod reading;
mod sheet;
mod source;
mod split;
mod spool;
mod table;
#[cfg(test)]
mod tests;
mod text;

pub use bundle::Bundle;
pub use detect::is_recognisable;
pub use download::{BundleFormat, Media, OutputFormat, write, write_records};
pub use error::{Fault, ReadError};
pub use json::{Document, LONGEST_FIELD, MOST_FIELDS, is_object as is_json_object};
pub use names::{NameFiles, component_name};
pub use opened::{Opened, TEXT_BYTES_PER_BYTE};
pub use options::{ReadAs, ReadOptions};
pub use reading::Reading;
pub use source::first_bytes;
pub use spool::{IN_MEMORY, Room, Spool};
