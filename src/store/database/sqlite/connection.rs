//! The connection through which a process writes to SQLite, and its settings.
//!
//! "The log" is SQLite's write-ahead log (WAL). A commit appends to it, and SQLite later copies its
//! pages into the database file.

use std::time::Duration;

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use sqlx::any::{AnyArguments, AnyQueryResult, AnyRow, AnyValue};
use sqlx::{AnyConnection, AssertSqlSafe, Connection, Either, Executor, Row, SqlStr, Value};

use crate::store::error::{has_code, is_database_full};

pub type Results<'e> = BoxStream<'e, sqlx::Result<Either<AnyQueryResult, AnyRow>>>;

/// SQLite copies the log into the database once it is this long.
pub const LOG_BYTES: u64 = 2 << 20;
/// A group of changes takes no further one once it has written this much. The log must stay short,
/// because on a full disk only the reserve file's space is there to copy it into.
pub const GROUP_BYTES: u64 = LOG_BYTES / 4;
const PAGE_BYTES: u64 = 4096;
/// How long a statement waits for a lock that another process holds.
pub const BUSY_TIMEOUT: Duration = Duration::from_secs(10);
/// How long emptying the log waits for its readers. It is short, since all changes wait meanwhile.
const READER_TIMEOUT: Duration = Duration::from_millis(100);
const SQLITE_ERROR: &str = "1";
const IS_OPEN: &str = "the writer stops when it closes its connection";

/// When a commit must reach the disk. Each level gives all that the ones before it give.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Flush {
    /// It need not, because the store is temporary and is deleted when its process ends.
    Never,
    /// With the next commit that is flushed. It survives a crash of the process. A power cut can
    /// lose it, but then loses all later commits too, so the database stays consistent.
    Later,
    /// Before the commit is reported as done.
    Now,
}

#[derive(Debug)]
pub struct WriteConnection {
    /// `None` once it has been closed.
    connection: Option<AnyConnection>,
    /// The level that `PRAGMA synchronous` was last set for.
    flush: Option<Flush>,
    /// The length of the texts and blobs that the open transaction has been given.
    pub(super) bytes_written: u64,
    /// Whether a statement of the open transaction has failed for lack of disk space.
    pub(super) found_disk_full: bool,
}

impl WriteConnection {
    pub async fn new(connection: AnyConnection) -> sqlx::Result<Self> {
        let connection = Some(connection);
        let mut new = Self { connection, flush: None, bytes_written: 0, found_disk_full: false };
        // A savepoint's journal would otherwise need space on a disk that may be full.
        new.set("temp_store", "MEMORY").await?;
        new.set("wal_autocheckpoint", LOG_BYTES / PAGE_BYTES).await?;
        // Without a limit the log's file never shrinks. One that had once grown large would go on
        // taking changes on a full disk, more than the reserve has space to copy into the database.
        new.set("journal_size_limit", LOG_BYTES + GROUP_BYTES).await?;
        Ok(new)
    }

    pub fn get(&mut self) -> &mut AnyConnection {
        self.connection.as_mut().expect(IS_OPEN)
    }

    /// Runs a statement of a change, and notes what the writer must know of it.
    pub fn run(&mut self, sql: SqlStr, arguments: Option<AnyArguments>) -> Results<'_> {
        self.bytes_written += arguments.as_ref().map_or(0, bytes_of);
        let Self { connection, found_disk_full, .. } = self;
        let results = connection.as_mut().expect(IS_OPEN).fetch_many((sql, arguments));
        results.inspect_err(|error| *found_disk_full |= is_database_full(error)).boxed()
    }

    pub async fn execute(&mut self, sql: &'static str) -> sqlx::Result<()> {
        sqlx::query(sql).execute(self.get()).await.map(drop)
    }

    async fn set(&mut self, pragma: &str, value: impl ToString) -> sqlx::Result<()> {
        let sql = format!("PRAGMA {pragma} = {}", value.to_string());
        self.get().execute(AssertSqlSafe(sql)).await.map(drop)
    }

    pub async fn begin(&mut self, flush: Flush) -> sqlx::Result<()> {
        // SQLite does not let this setting change within a transaction.
        if self.flush != Some(flush) {
            let level = match flush {
                Flush::Never => "OFF",
                Flush::Later => "NORMAL",
                Flush::Now => "FULL",
            };
            self.set("synchronous", level).await?;
            self.flush = Some(flush);
        }
        (self.bytes_written, self.found_disk_full) = (0, false);
        // A plain BEGIN takes the write lock only at its first write. If another process has
        // written since its first read, it then fails at once instead of waiting.
        self.execute("BEGIN IMMEDIATE").await
    }

    pub async fn roll_back(&mut self) {
        // SQLITE_ERROR means that SQLite has rolled back already, as it may after a failure.
        if let Err(error) = self.execute("ROLLBACK").await
            && !has_code(&error, &[SQLITE_ERROR])
        {
            tracing::error!(%error, "a transaction could not be rolled back");
        }
    }

    /// Copies the log into the database and truncates it. Returns false if a reader still needs it.
    pub async fn empty_log(&mut self) -> sqlx::Result<bool> {
        self.set("busy_timeout", READER_TIMEOUT.as_millis()).await?;
        let outcome = self.get().fetch_one("PRAGMA wal_checkpoint(TRUNCATE)").await;
        self.set("busy_timeout", BUSY_TIMEOUT.as_millis()).await?;
        Ok(outcome?.try_get::<i64, _>("busy")? == 0)
    }

    pub async fn close(&mut self) {
        if let Some(connection) = self.connection.take()
            && let Err(error) = connection.close().await
        {
            tracing::warn!(%error, "the database could not be closed");
        }
    }
}

/// The total length of the texts and blobs among a statement's parameters. sqlx has no accessor for
/// bound values, so this reads the fields that it leaves public for its drivers.
fn bytes_of(arguments: &AnyArguments) -> u64 {
    let lengths = arguments.values.0.iter().map(|kind| {
        let value = AnyValue { kind: kind.clone() };
        let text = value.try_decode::<&str>().map(str::len);
        text.or_else(|_| value.try_decode::<&[u8]>().map(<[u8]>::len)).unwrap_or(0)
    });
    lengths.sum::<usize>() as u64
}
