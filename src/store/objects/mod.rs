//! Object storage, in a folder or in S3, for matrices that are too large for a row. An object is
//! complete and durable before any row refers to it.

mod access;
mod bucket;
mod folder;
mod pending;
mod storage;
mod watchdog;

pub use access::{Objects, fetch_object};
pub use bucket::fetch_from_s3;
pub use pending::{ORPHAN_AGE, PendingObject};
