//! Everything that is kept: small rows in SQLite or PostgreSQL, and matrices as immutable objects.
//! All SQL and all object access is in this module.
//!
//! A transaction locks a job's row before its tasks, and those before any matrix.

mod adoption;
mod blocking;
mod callbacks;
mod change;
mod claims;
mod content;
mod copy;
mod database;
mod dialect;
mod disk;
mod ending;
mod error;
mod executor;
mod gpus;
mod handle;
mod home;
mod job_record;
mod jobs;
mod location;
mod lock_wait;
mod matrices;
mod migrations;
mod objects;
mod open;
mod owner;
mod pending;
mod queue;
mod quota;
mod reading;
mod reserve;
mod room;
mod runs;
mod signals;
mod sqlite;
mod stopping;
mod sweep;
#[cfg(test)]
mod tests;
mod trace;
mod turns;
mod values;

pub use callbacks::DueCallback;
pub use claims::{Claim, ClaimLimits, Hardware};
pub use copy::Original;
pub use disk::free_bytes;
pub use ending::{Ending, Served};
pub use error::StoreError;
pub use handle::Store;
pub use job_record::{JobError, JobRecord, Status};
pub use jobs::{Idempotency, JobFilter, NewJob, Totals, Work};
pub use location::Location;
pub use matrices::{MatrixInfo, Staged};
pub use objects::{fetch_from_s3, fetch_object};
pub use owner::{Owner, Quota};
pub use runs::LeaseStatus;
pub use signals::Changes;
pub use values::{Page, timestamp};
