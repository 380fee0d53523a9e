//! SQLite, called on the thread that wants the answer.
//!
//! sqlx gives each connection a thread, and waking it and being woken costs ten times what a
//! statement does. So only what may wait, for the disk or for another process, leaves the thread.

mod connection;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rusqlite::Connection;
use tokio::sync::Semaphore;

use super::blocking::blocking;
use super::error::Result;
use super::row::Row;
use super::statement::Statement;
use connection::{connect, run};
use writer::Writer;

pub use connection::BUSY_TIMEOUT;
pub use writer::{Flush, LOG_BYTES, Transaction};

const MOST_SCANS: usize = 4;

pub struct Sqlite {
    file: PathBuf,
    pub writer: Writer,
    idle_readers: Mutex<Vec<Connection>>,
    scans: Semaphore,
}

impl Sqlite {
    /// Of a database that is in WAL mode.
    pub fn open(file: &Path, is_temporary: bool) -> Result<Self> {
        let writer = Writer::new(connect(file)?, is_temporary)?;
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

    pub async fn close(&self) {
        self.scans.close();
        self.idle_readers().clear();
        self.writer.close().await;
    }
}
