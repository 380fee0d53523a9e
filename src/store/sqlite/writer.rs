//! SQLite's one writer, which commits changes in groups.
//!
//! The changes that have waited for one flush share the next: each is a savepoint in one
//! transaction. None is seen by a reader, or reported as done, before that is committed.

use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, ffi};
use tokio::sync::{Mutex, OwnedMutexGuard, oneshot};

use super::connection::{BUSY_TIMEOUT, run};
use crate::store::blocking::blocking;
use crate::store::error::Result;
use crate::store::row::Row;
use crate::store::statement::Statement;

/// The log is moved into the database once it is this long.
pub const LOG_BYTES: u64 = 2 << 20;
/// A group takes no further change beyond this, so that the log stays short enough for the reserve.
const GROUP_BYTES: u64 = LOG_BYTES / 4;
const PAGE_BYTES: u64 = 4096;
/// All changes wait while the log waits for its readers.
const READER_PATIENCE: Duration = Duration::from_millis(100);

/// When a commit must be on the disk.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Flush {
    /// Not at all, in a store that goes with its process.
    Never,
    /// With the next one that is flushed. Only a power cut can lose it, and with it all later ones.
    Later,
    Now,
}

/// Waiting here is fair, and waiting in SQLite is not.
pub struct Writer(Arc<Mutex<State>>);

struct State {
    /// `None` once closed.
    connection: Option<Connection>,
    /// What the connection is set to, which cannot change within a transaction.
    flush: Option<Flush>,
    is_temporary: bool,
    /// The changes that are done and wait for their commit.
    group: Vec<oneshot::Sender<std::result::Result<(), ffi::Error>>>,
    group_bytes: u64,
}

type Turn = OwnedMutexGuard<State>;

impl Writer {
    pub fn new(connection: Connection, is_temporary: bool) -> Result<Self> {
        // A savepoint's journal would otherwise need room on a disk that may be full.
        connection.pragma_update(None, "temp_store", "MEMORY")?;
        connection.pragma_update(None, "secure_delete", true)?;
        connection.pragma_update(None, "wal_autocheckpoint", (LOG_BYTES / PAGE_BYTES) as i64)?;
        // A log that had once grown would go on taking changes on a full disk, more than the reserve
        // has room to move into the database.
        connection.pragma_update(None, "journal_size_limit", (LOG_BYTES + GROUP_BYTES) as i64)?;
        let state = State {
            connection: Some(connection),
            flush: None,
            is_temporary,
            group: Vec::new(),
            group_bytes: 0,
        };
        Ok(Self(Arc::new(state.into())))
    }

    async fn turn(&self) -> Result<Turn> {
        let turn = Arc::clone(&self.0).lock_owned().await;
        turn.connection.is_some().then_some(turn).ok_or(sqlx::Error::PoolClosed.into())
    }

    pub async fn begin(&self, flush: Flush) -> Result<Transaction> {
        // A transaction that turns from reading to writing can fail at once as busy.
        const BEGIN: &str = "BEGIN IMMEDIATE";
        let mut turn = self.turn().await?;
        let flush = if turn.is_temporary { Flush::Never } else { flush };
        if !turn.group.is_empty() && turn.flush >= Some(flush) && turn.group_bytes < GROUP_BYTES {
            turn.execute("SAVEPOINT change")?;
            return Ok(Transaction(Some(turn)));
        }
        turn = commit_group(turn).await?;
        if turn.flush != Some(flush) {
            let level = match flush {
                Flush::Never => "OFF",
                Flush::Later => "NORMAL",
                Flush::Now => "FULL",
            };
            turn.connection().pragma_update(None, "synchronous", level)?;
            turn.flush = Some(flush);
        }
        turn.connection().busy_timeout(Duration::ZERO)?;
        let begun = turn.execute(BEGIN);
        turn.connection().busy_timeout(BUSY_TIMEOUT)?;
        let tx = Transaction(Some(turn));
        match begun {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
                Ok(blocking(move || Ok(tx.state().execute(BEGIN).map(|()| tx))).await??)
            }
            begun => Ok(begun.map(|()| tx)?),
        }
    }

    /// Moves the log into the database, and gives its room back. False if a reader still needs it.
    pub async fn empty_log(&self) -> Result<bool> {
        let turn = commit_group(self.turn().await?).await?;
        let empty = move || {
            let connection = turn.connection();
            connection.busy_timeout(READER_PATIENCE)?;
            let is_busy = connection
                .query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
            connection.busy_timeout(BUSY_TIMEOUT).and(is_busy)
        };
        Ok(!blocking(move || Ok(empty())).await??)
    }

    pub async fn close(&self) {
        if let Ok(mut turn) = commit_group(Arc::clone(&self.0).lock_owned().await).await {
            turn.connection = None;
        }
    }
}

/// Its members learn how that went.
async fn commit_group(mut turn: Turn) -> Result<Turn> {
    let (is_open, is_flushed) = (!turn.group.is_empty(), turn.flush == Some(Flush::Now));
    let commit = move || {
        if is_open {
            let committed = turn.execute("COMMIT");
            turn.end_group(committed);
        }
        Ok(turn)
    };
    if is_open && is_flushed { blocking(commit).await } else { Ok(commit()?) }
}

impl State {
    fn connection(&self) -> &Connection {
        self.connection.as_ref().expect("it was open when it was locked")
    }

    fn execute(&self, text: &str) -> rusqlite::Result<()> {
        self.connection().prepare_cached(text)?.execute([]).map(drop)
    }

    fn end_group(&mut self, outcome: rusqlite::Result<()>) {
        if !self.connection().is_autocommit()
            && let Err(error) = self.execute("ROLLBACK")
        {
            tracing::error!(%error, "a transaction could not be rolled back");
        }
        let unknown = ffi::Error::new(ffi::SQLITE_ABORT);
        let outcome = outcome.map_err(|error| error.sqlite_error().copied().unwrap_or(unknown));
        self.group_bytes = 0;
        for member in self.group.drain(..) {
            let _ = member.send(outcome);
        }
    }
}

/// One change. It is rolled back if it is dropped.
pub struct Transaction(Option<Turn>);

impl Transaction {
    fn state(&self) -> &State {
        self.0.as_ref().expect("only a commit takes it")
    }

    pub fn run(&mut self, statement: Statement) -> Result<Vec<Row>> {
        let state = self.0.as_mut().expect("only a commit takes it");
        state.group_bytes += statement.bytes();
        run(state.connection(), statement)
    }

    pub async fn commit(mut self) -> Result<()> {
        let is_first = self.state().group.is_empty();
        if !is_first {
            self.state().execute("RELEASE change")?;
        }
        let (mut turn, (member, outcome)) =
            (self.0.take().expect("it is there"), oneshot::channel());
        turn.group.push(member);
        if is_first {
            // It gets its turn after all who wait now, and goes on even if the caller does not.
            let writer = Arc::clone(OwnedMutexGuard::mutex(&turn));
            tokio::spawn(async move { commit_group(writer.lock_owned().await).await.map(drop) });
        }
        drop(turn);
        let outcome = outcome.await.map_err(|_| sqlx::Error::PoolClosed)?;
        Ok(outcome.map_err(|error| rusqlite::Error::SqliteFailure(error, None))?)
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        let Some(turn) = &mut self.0 else { return };
        if turn.group.is_empty() {
            turn.end_group(Ok(()));
        // Some failures, such as a full disk, undo the whole transaction.
        } else if let Err(error) =
            turn.execute("ROLLBACK TO change").and_then(|()| turn.execute("RELEASE change"))
        {
            turn.end_group(Err(error));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_log_that_has_grown_shrinks_again() {
        let folder = tempfile::tempdir().unwrap();
        let connection = Connection::open(folder.path().join("db")).unwrap();
        connection.pragma_update(None, "journal_mode", "WAL").unwrap();
        let writer = Writer::new(connection, false).unwrap();
        let log_after = async |change: &str| {
            writer.turn().await.unwrap().execute(change).unwrap();
            folder.path().join("db-wal").metadata().unwrap().len()
        };
        assert!(log_after("CREATE TABLE t AS SELECT zeroblob(8000000)").await > 3 * LOG_BYTES);
        assert!(log_after("INSERT INTO t VALUES (1)").await <= LOG_BYTES + GROUP_BYTES);
    }
}
