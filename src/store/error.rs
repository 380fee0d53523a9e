//! Why the store failed, and whether to try again.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use crate::matrix::is_disk_full;

const SQLITE_FULL: &str = "13";
/// The index of SQLite's log could not grow.
const SQLITE_IOERR_SHMSIZE: &str = "4874";
const POSTGRES_DISK_FULL: &str = "53100";

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    /// A group of changes to SQLite was not committed. All of them get this one error.
    #[error("the database failed: {0}")]
    Commit(Arc<sqlx::Error>),
    #[error("the database cannot be brought up to date; a later version may have written it: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error("storage failed: {0}")]
    Io(#[from] io::Error),
    #[error("a stored row cannot be read: {0}")]
    Json(#[from] serde_json::Error),
    /// The settings contradict each other, or do not match what is stored.
    #[error("{0}")]
    Setup(String),
    #[error("matrix {0} has been deleted")]
    MatrixGone(String),
    #[error("you have {most} jobs in the queue, which is your limit")]
    QueueFull { most: u64 },
    #[error("your matrices and results would take {needed} bytes, and your limit is {most}")]
    OverQuota { needed: u64, most: u64 },
}

pub type Result<T> = std::result::Result<T, StoreError>;

impl StoreError {
    pub fn is_disk_full(&self) -> bool {
        match self {
            Self::Io(error) => is_disk_full(error),
            Self::Database(error) => is_database_full(error),
            Self::Commit(error) => is_database_full(error),
            _ => false,
        }
    }

    /// Whether a commit that failed with this error is known not to have happened. That holds when
    /// SQLite had no space to write the commit to its log. After other errors it may have happened.
    pub(super) fn is_surely_rolled_back(&self) -> bool {
        matches!(self, Self::Commit(error)
            if is_database_full(error) && !has_code(error, &[SQLITE_IOERR_SHMSIZE]))
    }

    /// Whether what is stored is lost or damaged, so that waiting will not help.
    pub fn is_permanent(&self) -> bool {
        match self {
            Self::Io(error) => matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidData),
            Self::Json(_) | Self::MatrixGone(_) => true,
            _ => false,
        }
    }
}

pub(super) fn is_database_full(error: &sqlx::Error) -> bool {
    matches!(error, sqlx::Error::Io(error) if is_disk_full(error))
        || has_code(error, &[SQLITE_FULL, SQLITE_IOERR_SHMSIZE, POSTGRES_DISK_FULL])
}

pub(super) fn has_code(error: &sqlx::Error, codes: &[&str]) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    code.is_some_and(|code| codes.contains(&&*code))
}
