//! SQLite and PostgreSQL behind one interface.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use sqlx::any::AnyPoolOptions;
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::{Any, AnyPool, AssertSqlSafe, Connection, Executor, SqlSafeStr};

use super::error::Result;
use super::row::Row;
use super::sqlite::{self, BUSY_TIMEOUT, Flush, Sqlite};
use super::statement::Statement;
use crate::permissions;

/// A migration's name, SQLite's text and PostgreSQL's.
type Step = (&'static str, &'static str, &'static str);

/// A released migration is never edited. Add a row.
const MIGRATIONS: [Step; 4] = [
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
    (
        "teams",
        include_str!("../../migrations/sqlite/0003_teams.sql"),
        include_str!("../../migrations/postgres/0003_teams.sql"),
    ),
    (
        "gpus",
        include_str!("../../migrations/sqlite/0004_gpus.sql"),
        include_str!("../../migrations/postgres/0004_gpus.sql"),
    ),
];

/// A database's version is the count of the migrations that it has had.
pub const LATEST: usize = MIGRATIONS.len();

/// How long a request waits for a PostgreSQL that does not answer.
const PATIENCE: Duration = Duration::from_secs(4);
const LONGEST_STATEMENT: Duration = Duration::from_secs(10);
/// How long a silent connection keeps its locks, unless the lease is shorter.
pub const LONGEST_IDLE: Duration = Duration::from_secs(8);
const POSTGRES_CONNECTIONS: u32 = 8;

/// For work on whole tables, through sqlx on either database.
pub type Bulk = sqlx::Transaction<'static, Any>;

pub enum Transaction {
    Sqlite(sqlite::Transaction),
    Postgres(Bulk),
}

impl Transaction {
    pub async fn run(&mut self, statement: Statement) -> Result<Vec<Row>> {
        match self {
            Self::Sqlite(tx) => tx.run(statement),
            Self::Postgres(tx) => {
                Row::from_sqlx(&answer(statement.for_postgres().fetch_all(&mut **tx)).await?)
            }
        }
    }

    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sqlite(tx) => tx.commit().await,
            Self::Postgres(tx) => answer(tx.commit()).await,
        }
    }
}

#[derive(Clone)]
pub struct Database {
    /// Of SQLite, it serves only migrations and copies.
    pool: AnyPool,
    sqlite: Option<Arc<Sqlite>>,
}

impl Database {
    /// Creates it, or brings it up to this `version`.
    pub async fn sqlite(file: &Path, is_temporary: bool, version: usize) -> Result<Self> {
        // Anything less than FULL can lose an acknowledged commit when the power fails.
        let setup = format!(
            "PRAGMA busy_timeout = {}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA secure_delete = ON",
            BUSY_TIMEOUT.as_millis()
        );
        // Small matrices live in rows, so deleting must give the disk its room back.
        let is_new = !file.exists();
        let first = if is_new { "PRAGMA auto_vacuum = FULL;" } else { "" };
        if is_new {
            // Its log gets the same mode.
            permissions::file().open(file)?;
        }
        let pool =
            pool(1, format!("{first}{setup}")).connect(&sqlite_url(file, "mode=rw")?).await?;
        migrate(&pool, version, |(_, sqlite, _)| sqlite).await?;
        if version == LATEST
            && let Err(error) = erase_once(&pool, is_new).await
        {
            tracing::warn!(%error, "what earlier versions have deleted could not be erased yet");
        }
        Ok(Self {
            pool,
            sqlite: Some(Arc::new(Sqlite::open(&std::path::absolute(file)?, is_temporary)?)),
        })
    }

    pub async fn postgres(url: &str, lease: Duration) -> Result<Self> {
        // A process that freezes within a transaction must lose its locks with its lease.
        let setup = format!(
            "SET idle_in_transaction_session_timeout = {}; SET client_min_messages = warning",
            lease.clamp(Duration::from_secs(1), LONGEST_IDLE).as_millis()
        );
        let pool = pool(POSTGRES_CONNECTIONS, setup)
            .acquire_timeout(PATIENCE)
            // A connection that was cut off would otherwise keep its place in the pool.
            .after_release(|connection, _| {
                Box::pin(async { within(PATIENCE, connection.ping()).await.map(|()| true) })
            })
            .connect(url)
            .await?;
        migrate(&pool, LATEST, |(_, _, postgres)| postgres).await?;
        Ok(Self { pool, sqlite: None })
    }

    pub fn is_postgres(&self) -> bool {
        self.sqlite.is_none()
    }

    /// For a few rows that an index finds.
    pub async fn read(&self, query: Statement) -> Result<Vec<Row>> {
        match &self.sqlite {
            Some(sqlite) => sqlite.read(query),
            None => Row::from_sqlx(&answer(query.for_postgres().fetch_all(&self.pool)).await?),
        }
    }

    /// For any number of rows.
    pub async fn scan(&self, query: Statement) -> Result<Vec<Row>> {
        match &self.sqlite {
            Some(sqlite) => sqlite.scan(query).await,
            None => self.read(query).await,
        }
    }

    /// PostgreSQL flushes every commit, since it can crash while its workers go on.
    pub async fn begin(&self, flush: Flush) -> Result<Transaction> {
        Ok(match &self.sqlite {
            Some(sqlite) => Transaction::Sqlite(sqlite.writer.begin(flush).await?),
            None => Transaction::Postgres(answer(self.pool.begin()).await?),
        })
    }

    /// A transaction that may take long over its writes.
    pub async fn begin_bulk(&self) -> Result<Bulk> {
        let begin = if self.is_postgres() { "BEGIN" } else { "BEGIN IMMEDIATE" };
        let mut tx = self.pool.begin_with(begin).await?;
        if self.is_postgres() {
            tx.execute("SET LOCAL idle_in_transaction_session_timeout = 0").await?;
        }
        Ok(tx)
    }

    /// After rows were inserted with their `seq`, makes new ones follow them, as SQLite does itself.
    pub async fn continue_sequence(&self, tx: &mut Bulk, table: &'static str) -> Result<()> {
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

    /// Of SQLite. False if that cannot be done now.
    pub async fn empty_log(&self) -> bool {
        match &self.sqlite {
            Some(sqlite) => sqlite.writer.empty_log().await.unwrap_or(false),
            None => true,
        }
    }

    pub async fn close(&self) {
        self.pool.close().await;
        if let Some(sqlite) = &self.sqlite {
            sqlite.close().await;
        }
    }
}

pub fn sqlite_url(file: &Path, options: &str) -> Result<String> {
    let path = std::path::absolute(file)?;
    let path =
        String::from_iter(form_urlencoded::byte_serialize(path.as_os_str().as_encoded_bytes()));
    Ok(format!("sqlite:{}?{options}", path.replace('+', "%20")))
}

pub async fn version_of(pool: &AnyPool) -> Result<usize> {
    let count = sqlx::query_scalar::<_, i64>("SELECT count(*) FROM _sqlx_migrations");
    Ok(count.fetch_one(pool).await? as usize)
}

/// Earlier releases left deleted rows in SQLite's file. Its `user_version` says that they are gone.
async fn erase_once(pool: &AnyPool, is_new: bool) -> Result<()> {
    if sqlx::query_scalar::<_, i64>("PRAGMA user_version").fetch_one(pool).await? == 0 {
        if !is_new {
            pool.execute("VACUUM").await?;
        }
        pool.execute("PRAGMA user_version = 1").await?;
    }
    Ok(())
}

/// sqlx holds a lock in PostgreSQL meanwhile, so that processes may start together.
async fn migrate(pool: &AnyPool, version: usize, text: fn(Step) -> &'static str) -> Result<()> {
    let migrations = (1..=version as i64).zip(MIGRATIONS).map(|(version, step)| {
        Migration::new(
            version,
            step.0.into(),
            MigrationType::Simple,
            text(step).into_sql_str(),
            false,
        )
    });
    Ok(Migrator::with_migrations(migrations.collect()).run(pool).await?)
}

/// Where the network is cut, TCP takes a quarter of an hour to give up.
async fn answer<T>(request: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    Ok(within(LONGEST_STATEMENT, request).await?)
}

pub fn pool(size: u32, setup: String) -> AnyPoolOptions {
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
