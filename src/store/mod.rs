//! Everything that is kept: small rows in SQLite, and matrices as immutable objects.
//! All SQL and all object access is in this module.

mod jobs;

mod matrices;
mod objects;
mod queue;
mod signals;
mod trace;

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

pub use jobs::{JobRecord, NewJob, Status};
pub use matrices::{MatrixInfo, Staged};
pub use queue::{Claim, Ending};
use serde::Serialize;
pub use signals::Changes;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{Sqlite, SqlitePool};

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error("the database cannot be brought up to date: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error("storage failed: {0}")]
    Io(#[from] io::Error),
    #[error("a stored row cannot be read: {0}")]
    Json(#[from] serde_json::Error),
    #[error("another nmf process is using this data directory")]
    InUse,
    #[error("matrix {0} has been deleted")]
    MatrixGone(String),
}

pub type Result<T> = std::result::Result<T, StoreError>;
type Transaction = sqlx::Transaction<'static, Sqlite>;

#[derive(Clone)]
pub struct Store {
    /// One connection, because SQLite has one writer: waiting here is fair and cannot time out.
    writer: SqlitePool,
    readers: SqlitePool,
    objects: objects::Objects,
    signals: Arc<signals::Signals>,
    scratch: PathBuf,
    _lock: Arc<File>,
}

/// A page of a listing, newest first.
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass as `before` to get the next page.
    pub next: Option<i64>,
}

impl<T> Page<T> {
    /// `rows` holds up to one more than `limit`, each with its sequence number.
    fn of(mut rows: Vec<(i64, T)>, limit: u32) -> Self {
        let more = rows.len() > limit as usize;
        rows.truncate(limit as usize);
        let next = rows.last().filter(|_| more).map(|(seq, _)| *seq);
        Self { items: rows.into_iter().map(|(_, item)| item).collect(), next }
    }
}

impl Store {
    /// Opens or creates the store in `dir`, and requeues the jobs that were running there.
    pub async fn open(dir: &Path) -> Result<Self> {
        let scratch = dir.join("tmp");
        fs::create_dir_all(&scratch)?;
        let lock = File::create(dir.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            fs::TryLockError::WouldBlock => StoreError::InUse,
            fs::TryLockError::Error(error) => error.into(),
        })?;
        let options = SqliteConnectOptions::new()
            .filename(dir.join("nmf.sqlite"))
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            // Anything less can lose an acknowledged commit when the power fails.
            .synchronous(SqliteSynchronous::Full)
            .busy_timeout(Duration::from_secs(10));
        let pool = |size| SqlitePoolOptions::new().max_connections(size).test_before_acquire(false);
        let writer = pool(1).connect_with(options.clone()).await?;
        sqlx::migrate!().run(&writer).await?;
        let store = Self {
            writer,
            readers: pool(4).connect_with(options.read_only(true)).await?,
            objects: objects::Objects::open(dir.join("objects"))?,
            signals: Arc::default(),
            scratch,
            _lock: Arc::new(lock),
        };
        store.recover().await?;
        Ok(store)
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }

    pub async fn check(&self) -> Result<()> {
        sqlx::query("SELECT 1 FROM jobs LIMIT 1").fetch_optional(&self.readers).await?;
        Ok(())
    }

    /// A directory for temporary files, on the store's own disk.
    pub fn scratch(&self) -> &Path {
        &self.scratch
    }

    async fn begin(&self) -> Result<Transaction> {
        // A deferred transaction that turns from reading to writing can fail at once as busy.
        Ok(self.writer.begin_with("BEGIN IMMEDIATE").await?)
    }
}

pub fn new_id() -> String {
    uuid::Uuid::now_v7().to_string()
}

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// A stored time as RFC 3339 text.
pub fn timestamp(milliseconds: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(milliseconds).unwrap_or_default())
}

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("rows have only string keys")
}

/// Runs file work off the async threads.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(io::Error::other)??)
}
