//! SQLite and PostgreSQL behind one interface.

use std::path::Path;
use std::time::Duration;

use sqlx::any::{AnyPoolOptions, AnyRow};
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::{Any, AnyPool, AssertSqlSafe, Connection, Executor, SqlSafeStr};

use super::error::Result;
use super::statement::{Query, Statement, for_sqlite};

/// A released migration is never edited. Add a row, with SQLite's text and PostgreSQL's.
const MIGRATIONS: [(&str, &str, &str); 2] = [
    (
        "initial",
        include_str!("../../migrations/sqlite/0001_initial.sql"),
        include_str!("../../migrations/postgres/0001_initial.sql"),
    ),
    (
        "rounds",
        include_str!("../../migrations/sqlite/0002_rounds.sql"),
        include_str!("../../migrations/postgres/0002_rounds.sql"),
    ),
];

/// How long a request waits for a PostgreSQL that does not answer.
const PATIENCE: Duration = Duration::from_secs(4);
const LONGEST_STATEMENT: Duration = Duration::from_secs(10);
const POSTGRES_CONNECTIONS: u32 = 8;

pub type Transaction = sqlx::Transaction<'static, Any>;

#[derive(Clone)]
pub struct Database {
    /// For SQLite one connection, because waiting here is fair and waiting in SQLite is not.
    writer: AnyPool,
    readers: AnyPool,
    pub is_postgres: bool,
}

impl Database {
    pub async fn sqlite(file: &Path) -> Result<Self> {
        let path = std::path::absolute(file)?;
        let path =
            String::from_iter(form_urlencoded::byte_serialize(path.as_os_str().as_encoded_bytes()));
        let url = format!("sqlite:{}?mode=rwc", path.replace('+', "%20"));
        // Anything less than FULL can lose an acknowledged commit when the power fails.
        let setup =
            "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL";
        // Small matrices live in rows, so deleting must give the disk its room back.
        let first = if file.exists() { "" } else { "PRAGMA auto_vacuum = FULL;" };
        let options =
            |size, first| pool(size, format!("{first}{setup}")).test_before_acquire(false);
        let writer = options(1, first).connect(&url).await?;
        Self { writer, readers: options(4, "").connect(&url).await?, is_postgres: false }
            .migrated()
            .await
    }

    pub async fn postgres(url: &str, lease: Duration) -> Result<Self> {
        // A process that freezes within a transaction must lose its locks with its lease.
        let setup = format!(
            "SET idle_in_transaction_session_timeout = {}; SET client_min_messages = warning",
            lease.as_millis().clamp(2000, i32::MAX as u128)
        );
        let pool = pool(POSTGRES_CONNECTIONS, setup)
            .acquire_timeout(PATIENCE)
            // A connection that was cut off would otherwise keep its place in the pool.
            .after_release(|connection, _| {
                Box::pin(async { within(PATIENCE, connection.ping()).await.map(|()| true) })
            })
            .connect(url)
            .await?;
        Self { writer: pool.clone(), readers: pool, is_postgres: true }.migrated().await
    }

    /// sqlx holds a lock in PostgreSQL meanwhile, so that processes may start together.
    async fn migrated(self) -> Result<Self> {
        let migrations = (1..).zip(MIGRATIONS).map(|(version, (name, sqlite, postgres))| {
            let sql = if self.is_postgres { postgres } else { sqlite };
            Migration::new(version, name.into(), MigrationType::Simple, sql.into_sql_str(), false)
        });
        Migrator::with_migrations(migrations.collect()).run(&self.writer).await?;
        Ok(self)
    }

    pub fn prepared(&self, statement: Statement) -> Query {
        if self.is_postgres { statement.for_postgres() } else { for_sqlite([statement]) }
    }

    /// Where the network is cut, TCP takes a quarter of an hour to give up.
    pub async fn answer<T>(&self, request: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        Ok(if self.is_postgres { within(LONGEST_STATEMENT, request).await } else { request.await }?)
    }

    pub async fn read(&self, query: Statement) -> Result<Vec<AnyRow>> {
        self.answer(self.prepared(query).fetch_all(&self.readers)).await
    }

    pub async fn begin(&self) -> Result<Transaction> {
        // In SQLite, a transaction that turns from reading to writing can fail at once as busy.
        self.answer(self.writer.begin_with(if self.is_postgres {
            "BEGIN"
        } else {
            "BEGIN IMMEDIATE"
        }))
        .await
    }

    /// A transaction that reads one moment's state, and may take long over it.
    pub async fn snapshot(&self) -> Result<Transaction> {
        let begin =
            if self.is_postgres { "BEGIN ISOLATION LEVEL REPEATABLE READ" } else { "BEGIN" };
        let mut tx = self.readers.begin_with(begin).await?;
        self.allow_pauses(&mut tx).await?;
        Ok(tx)
    }

    pub async fn allow_pauses(&self, tx: &mut Transaction) -> Result<()> {
        if self.is_postgres {
            tx.execute("SET LOCAL idle_in_transaction_session_timeout = 0").await?;
        }
        Ok(())
    }

    /// After rows were inserted with their `seq`, makes new ones follow them, as SQLite does itself.
    pub async fn continue_sequence(&self, tx: &mut Transaction, table: &'static str) -> Result<()> {
        if self.is_postgres {
            let sql = format!(
                "SELECT setval(pg_get_serial_sequence('{table}', 'seq'), max(seq)) FROM {table}"
            );
            tx.execute(AssertSqlSafe(sql)).await?;
        }
        Ok(())
    }

    /// Has SQLite return what deletions have freed, which it would otherwise do only later.
    pub async fn shrink(&self) -> Result<()> {
        Ok(self.writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").await.map(drop)?)
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }
}

fn pool(size: u32, setup: String) -> AnyPoolOptions {
    sqlx::any::install_default_drivers();
    AnyPoolOptions::new().max_connections(size).after_connect(move |connection, _| {
        let setup = AssertSqlSafe(setup.clone());
        Box::pin(async move { sqlx::raw_sql(setup).execute(connection).await.map(drop) })
    })
}

async fn within<T>(
    time: Duration,
    request: impl Future<Output = sqlx::Result<T>>,
) -> sqlx::Result<T> {
    tokio::time::timeout(time, request).await.map_err(std::io::Error::from)?
}
