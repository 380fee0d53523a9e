//! Why the store failed, and whether to try again.

use std::io::{self, ErrorKind};

use crate::matrix::is_disk_full;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error("the database failed: {0}")]
    Sqlite(#[from] rusqlite::Error),
    #[error("the database cannot be brought up to date; a later version may have written it: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error("storage failed: {0}")]
    Io(#[from] io::Error),
    #[error("a stored row cannot be read: {0}")]
    Json(#[from] serde_json::Error),
    /// The settings do not fit each other, or what is stored.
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
            // SQLITE_FULL and SQLITE_IOERR_SHMSIZE.
            Self::Sqlite(error) => {
                error.sqlite_error().is_some_and(|error| matches!(error.extended_code, 13 | 4874))
            }
            // The same through sqlx, and PostgreSQL's disk_full.
            Self::Database(sqlx::Error::Database(error)) => {
                matches!(error.code().as_deref(), Some("13" | "4874" | "53100"))
            }
            _ => false,
        }
    }

    /// Of a commit. SQLITE_FULL means that its record never reached the log.
    pub(super) fn is_surely_rolled_back(&self) -> bool {
        matches!(self, Self::Sqlite(error) if error.sqlite_error_code() == Some(rusqlite::ErrorCode::DiskFull))
    }

    /// Whether what is stored is lost or damaged, so that waiting will not help.
    pub fn is_lasting(&self) -> bool {
        match self {
            Self::Io(error) => matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidData),
            Self::Json(_) | Self::MatrixGone(_) => true,
            _ => false,
        }
    }
}
