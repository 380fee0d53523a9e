//! SQLite, called on the thread that wants the answer.
//!
//! sqlx gives each connection a thread, and waking it and being woken costs ten times what a
//! statement does. So only what may wait, for the disk or for another process, leaves the thread.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags};
use tokio::sync::{OwnedMutexGuard, Semaphore};

use super::blocking::blocking;
use super::error::Result;
use super::row::Row;
use super::statement::{Statement, Value};

/// How long to wait for another process.
pub const BUSY_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_SCANS: usize = 4;

pub struct Sqlite {
    file: PathBuf,
    /// One connection, because waiting here is fair and waiting in SQLite is not. `None` once closed.
    writer: Arc<tokio::sync::Mutex<Option<Connection>>>,
    idle_readers: Mutex<Vec<Connection>>,
    scans: Semaphore,
}

/// When a commit must be on the disk.
#[derive(Clone, Copy, PartialEq)]
pub enum Flush {
    Now,
    /// With the next one that is flushed. Only a power cut can lose it, and with it all later ones.
    Later,
}

impl Sqlite {
    /// Of a database that is in WAL mode.
    pub fn open(file: &Path) -> Result<Self> {
        let writer = Arc::new(Some(connect(file)?).into());
        let (idle_readers, scans) = (vec![connect(file)?].into(), Semaphore::new(MOST_SCANS));
        Ok(Self { file: file.to_owned(), writer, idle_readers, scans })
    }

    fn idle_readers(&self) -> MutexGuard<'_, Vec<Connection>> {
        self.idle_readers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn read(&self, statement: Statement) -> Result<Vec<Row>> {
        if self.scans.is_closed() {
            return Err(sqlx::Error::PoolClosed.into());
        }
        let idle = self.idle_readers().pop();
        let reader = idle.map_or_else(|| connect(&self.file), Ok)?;
        let rows = run(&reader, statement);
        self.idle_readers().push(reader);
        rows
    }

    pub async fn scan(self: &Arc<Self>, statement: Statement) -> Result<Vec<Row>> {
        let (_turn, sqlite) = (self.scans.acquire().await, Arc::clone(self));
        blocking(move || Ok(sqlite.read(statement))).await?
    }

    async fn writer(&self, flush: Flush) -> Result<Transaction> {
        let writer = Arc::clone(&self.writer).lock_owned().await;
        writer
            .is_some()
            .then(|| Transaction { writer, flush })
            .ok_or(sqlx::Error::PoolClosed.into())
    }

    pub async fn begin(&self, flush: Flush) -> Result<Transaction> {
        // A transaction that turns from reading to writing can fail at once as busy.
        const BEGIN: &str = "BEGIN IMMEDIATE";
        let tx = self.writer(flush).await?;
        let level = if flush == Flush::Now { "FULL" } else { "NORMAL" };
        tx.connection().pragma_update(None, "synchronous", level)?;
        tx.connection().busy_timeout(Duration::ZERO)?;
        let begun = tx.connection().execute_batch(BEGIN);
        tx.connection().busy_timeout(BUSY_TIMEOUT)?;
        match begun {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
                tx.wait_for(BEGIN).await
            }
            begun => Ok(begun.map(|()| tx)?),
        }
    }

    /// Returns to the disk what deletions have freed, which would otherwise happen only later.
    pub async fn shrink(&self) -> Result<()> {
        const SHRINK: &str = "PRAGMA wal_checkpoint(TRUNCATE)";
        self.writer(Flush::Now).await?.wait_for(SHRINK).await.map(drop)
    }

    pub async fn close(&self) {
        self.scans.close();
        self.idle_readers().clear();
        self.writer.lock().await.take();
    }
}

/// It is rolled back if it is dropped.
pub struct Transaction {
    writer: OwnedMutexGuard<Option<Connection>>,
    flush: Flush,
}

impl Transaction {
    fn connection(&self) -> &Connection {
        self.writer.as_ref().expect("it was open when it was locked")
    }

    pub fn run(&mut self, statement: Statement) -> Result<Vec<Row>> {
        run(self.connection(), statement)
    }

    pub async fn commit(self) -> Result<()> {
        match self.flush {
            Flush::Now => self.wait_for("COMMIT").await.map(drop),
            Flush::Later => Ok(self.connection().execute_batch("COMMIT")?),
        }
    }

    async fn wait_for(self, text: &'static str) -> Result<Self> {
        Ok(blocking(move || Ok(self.connection().execute_batch(text).map(|()| self))).await??)
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if !self.connection().is_autocommit()
            && let Err(error) = self.connection().execute_batch("ROLLBACK")
        {
            tracing::error!(%error, "a transaction could not be rolled back");
        }
    }
}

fn connect(file: &Path) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(file, flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.pragma_update(None, "foreign_keys", true)?;
    connection.set_prepared_statement_cache_capacity(100);
    Ok(connection)
}

fn run(connection: &Connection, statement: Statement) -> Result<Vec<Row>> {
    let (text, values) = statement.for_sqlite();
    let mut prepared = connection.prepare_cached(&text)?;
    let names: Arc<[String]> = prepared.column_names().map(String::from).collect();
    let values = values.iter().map(|value| {
        ToSqlOutput::Borrowed(match value {
            Value::Number(number) => ValueRef::Integer(*number),
            Value::Text(text) => text.as_deref().into(),
            Value::Bytes(bytes) => bytes.as_deref().into(),
        })
    });
    let rows = prepared.query_map(rusqlite::params_from_iter(values), |row| {
        let value = |at| {
            Ok(match row.get_ref(at)? {
                ValueRef::Integer(number) => Value::Number(number),
                ValueRef::Blob(bytes) => Value::Bytes(Some(bytes.to_vec())),
                _ => Value::Text(row.get(at)?),
            })
        };
        let values = (0..names.len()).map(value).collect::<rusqlite::Result<_>>()?;
        Ok(Row::new(Arc::clone(&names), values))
    })?;
    Ok(rows.collect::<rusqlite::Result<_>>()?)
}
