//! Everything that the service keeps: small rows in SQLite or PostgreSQL, and matrices as immutable
//! objects in a folder or in S3. All SQL and all object access is in this module.
//!
//! To rule out deadlocks, a transaction takes its locks in one order: a job's row, then its tasks,
//! then any matrices.

mod blocking;
mod change;
mod database;
mod disk;
mod erasure;
mod error;
mod full_disk;
mod handle;
mod job_record;
mod jobs;
mod location;
mod maintenance;
mod matrices;
mod objects;
mod open;
mod owner;
mod queue;
mod quota;
mod round_robin;
mod signals;
#[cfg(test)]
mod tests;
mod trace;
mod values;

pub use disk::free_bytes;
pub use error::StoreError;
pub use handle::Store;
pub use job_record::{JobError, JobRecord, Status};
pub use jobs::{DueCallback, Idempotency, JobFilter, NewJob, Totals};
pub use location::Location;
pub use maintenance::Original;
pub use matrices::{MatrixInfo, Staged};
pub use objects::{fetch_from_s3, fetch_object};
pub use owner::{Owner, Quota};
pub use queue::{Claim, ClaimLimits, Ending, Hardware, LeaseStatus, Served, Work};
pub use signals::Changes;
pub use values::{Page, timestamp};
