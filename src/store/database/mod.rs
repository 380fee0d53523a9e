//! The connections to SQLite or PostgreSQL, through sqlx, and all that differs between the two.

mod connect;
mod dialect;
mod executor;
mod lock_wait;
mod migrations;
mod sqlite;

pub use connect::{BulkTransaction, Database, pool, sqlite_url};
pub use dialect::push_list;
pub use executor::Transaction;
pub use lock_wait::LockWait;
pub use migrations::{LATEST, version_of};
#[cfg(test)]
pub use sqlite::GROUP_BYTES;
pub use sqlite::{Flush, LOG_BYTES};
