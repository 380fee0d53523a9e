//! Connects to SQLite or PostgreSQL, and begins transactions on either.

use std::path::Path;
use std::time::Duration;

use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::{Any, AnyPool, AssertSqlSafe, ConnectOptions, Connection, Executor};

use super::dialect::Dialect;
use super::executor::{ReadPool, STATEMENT_TIMEOUT, Transaction, within};
use super::migrations::{LATEST, erase_once, migrate, version_of};
use super::sqlite::{BUSY_TIMEOUT, Flush, Writer};
use crate::permissions;
use crate::store::error::Result;

/// How long a request waits for a connection to a PostgreSQL that does not answer.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
/// How long PostgreSQL lets an idle transaction keep its locks, unless the lease is shorter.
pub const LONGEST_IDLE: Duration = Duration::from_secs(8);
const POSTGRES_CONNECTIONS: u32 = 8;
/// The size of each of SQLite's two pools for reading.
const SQLITE_READERS: u32 = 4;
/// A wait for one of them only means that the service is busy, so in practice it has no limit.
const SQLITE_READER_TIMEOUT: Duration = Duration::from_secs(3600);

/// A transaction for work on whole tables. Its SQL is not translated, and has no time limit.
pub type BulkTransaction = sqlx::Transaction<'static, Any>;

#[derive(Clone)]
pub struct Database {
    /// For queries that find a few rows through an index.
    pub lookups: ReadPool,
    /// For queries that may read any number of rows. On SQLite this is a separate pool, so that
    /// many long listings cannot delay a worker that is checking its lease.
    pub scans: ReadPool,
    /// On PostgreSQL, the one pool behind everything. On SQLite, it serves migrations and copies.
    pool: AnyPool,
    /// `None` on PostgreSQL.
    writer: Option<Writer>,
}

impl Database {
    /// Creates the database if need be, and migrates it up to `version`.
    pub async fn sqlite(file: &Path, is_temporary: bool, version: usize) -> Result<Self> {
        let is_new = !file.exists();
        if is_new {
            // SQLite gives its other files the permissions of this one.
            permissions::file().open(file)?;
        }
        let options: AnyConnectOptions = sqlite_url(file, "mode=rw")?.parse()?;
        // sqlx would warn of each statement that waits a second for the disk or another process.
        let options = options.disable_statement_logging();
        let timeout = format!("PRAGMA busy_timeout = {}", BUSY_TIMEOUT.as_millis());
        // Anything less than FULL can lose an acknowledged commit when the power fails.
        let for_writing = format!(
            "{timeout}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA secure_delete = ON"
        );
        // Small matrices are kept in rows, so deleting them must shrink the file. SQLite takes this
        // setting only while the file is empty.
        let first = if is_new { "PRAGMA auto_vacuum = FULL;" } else { "" };
        let pool = pool(1, format!("{first}{for_writing}")).connect_with(options.clone()).await?;
        migrate(&pool, Dialect::Sqlite, version).await?;
        if version == LATEST
            && let Err(error) = erase_once(&pool, is_new).await
        {
            tracing::warn!(%error, "what earlier versions have deleted could not be erased yet");
        }

        let mut connection = options.connect().await?;
        connection.execute(AssertSqlSafe(for_writing)).await?;
        let writer = Some(Writer::start(connection, is_temporary).await?);
        let lookups = sqlite_readers(&timeout).connect_with(options.clone()).await?;
        let scans = sqlite_readers(&timeout).connect_with(options).await?;
        let [lookups, scans] =
            [lookups, scans].map(|pool| ReadPool { pool, dialect: Dialect::Sqlite });
        Ok(Self { lookups, scans, pool, writer })
    }

    pub async fn postgres(url: &str, lease: Duration) -> Result<Self> {
        // If a process freezes within a transaction, PostgreSQL must end its session and free its
        // locks no later than its leases run out.
        let setup = format!(
            "SET idle_in_transaction_session_timeout = {}; SET client_min_messages = warning",
            lease.clamp(Duration::from_secs(1), LONGEST_IDLE).as_millis()
        );
        let pool = pool(POSTGRES_CONNECTIONS, setup)
            .acquire_timeout(CONNECT_TIMEOUT)
            // sqlx pings a connection when it is returned, with no time limit. One whose network
            // has been cut would then keep its place in the pool.
            .after_release(|connection, _| {
                Box::pin(async { within(CONNECT_TIMEOUT, connection.ping()).await.map(|()| true) })
            })
            .connect(url)
            .await?;
        migrate(&pool, Dialect::Postgres, LATEST).await?;
        let readers = ReadPool { pool: pool.clone(), dialect: Dialect::Postgres };
        Ok(Self { lookups: readers.clone(), scans: readers, pool, writer: None })
    }

    pub fn is_postgres(&self) -> bool {
        self.writer.is_none()
    }

    /// PostgreSQL ignores `flush` and flushes every commit. Unlike SQLite it can crash while its
    /// workers go on, and they would then act on claims that it has forgotten.
    pub async fn begin(&self, flush: Flush) -> Result<Transaction> {
        Ok(match &self.writer {
            Some(writer) => Transaction::Sqlite(writer.begin(flush).await?),
            None => Transaction::Postgres(within(STATEMENT_TIMEOUT, self.pool.begin()).await?),
        })
    }

    /// Begins a transaction that may stay open for long, and so is exempt from the idle timeout.
    pub async fn begin_bulk(&self) -> Result<BulkTransaction> {
        let begin = if self.is_postgres() { "BEGIN" } else { "BEGIN IMMEDIATE" };
        let mut tx = self.pool.begin_with(begin).await?;
        if self.is_postgres() {
            tx.execute("SET LOCAL idle_in_transaction_session_timeout = 0").await?;
        }
        Ok(tx)
    }

    /// After rows have been inserted with a given `seq`, makes PostgreSQL number new rows after
    /// them. SQLite does that by itself.
    pub async fn continue_sequence(
        &self,
        tx: &mut BulkTransaction,
        table: &'static str,
    ) -> Result<()> {
        if self.is_postgres() {
            let sql = format!(
                "SELECT setval(pg_get_serial_sequence('{table}', 'seq'), max(seq)) FROM {table}"
            );
            tx.execute(AssertSqlSafe(sql)).await?;
        }
        Ok(())
    }

    pub async fn version(&self) -> Result<usize> {
        version_of(&self.pool).await
    }

    /// Copies SQLite's write-ahead log into the database and truncates it. Returns false if that
    /// cannot be done now.
    pub async fn empty_log(&self) -> bool {
        match &self.writer {
            Some(writer) => writer.empty_log().await.unwrap_or(false),
            None => true,
        }
    }

    pub async fn close(&self) {
        for pool in [&self.pool, &self.lookups.pool, &self.scans.pool] {
            pool.close().await;
        }
        if let Some(writer) = &self.writer {
            writer.close().await;
        }
    }
}

pub fn sqlite_url(file: &Path, options: &str) -> Result<String> {
    let path = std::path::absolute(file)?;
    let path =
        String::from_iter(form_urlencoded::byte_serialize(path.as_os_str().as_encoded_bytes()));
    Ok(format!("sqlite:{}?{options}", path.replace('+', "%20")))
}

/// Each new connection of this pool first runs the statements in `setup`.
pub fn pool(size: u32, setup: String) -> AnyPoolOptions {
    sqlx::any::install_default_drivers();
    AnyPoolOptions::new().max_connections(size).after_connect(move |connection, _| {
        let setup = AssertSqlSafe(setup.clone());
        Box::pin(async move { sqlx::raw_sql(setup).execute(connection).await.map(drop) })
    })
}

/// A connection to a file cannot break, so it is neither tested nor replaced.
fn sqlite_readers(setup: &str) -> AnyPoolOptions {
    pool(SQLITE_READERS, setup.to_owned())
        .test_before_acquire(false)
        .idle_timeout(None)
        .max_lifetime(None)
        .acquire_timeout(SQLITE_READER_TIMEOUT)
        .acquire_slow_threshold(SQLITE_READER_TIMEOUT)
}
