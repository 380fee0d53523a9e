//! Brings a database's tables up to date.

use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::{AnyPool, Executor, SqlSafeStr};

use super::dialect::Dialect;
use crate::store::error::Result;

/// A migration's name, its SQL for SQLite, and its SQL for PostgreSQL.
type Step = (&'static str, &'static str, &'static str);

/// Never edit a released migration, since sqlx checks the checksums of those that a database has
/// had. Add a new one instead.
const MIGRATIONS: [Step; 4] = [
    (
        "initial",
        include_str!("../../../migrations/sqlite/0001_initial.sql"),
        include_str!("../../../migrations/postgres/0001_initial.sql"),
    ),
    (
        "rounds",
        include_str!("../../../migrations/sqlite/0002_rounds.sql"),
        include_str!("../../../migrations/postgres/0002_rounds.sql"),
    ),
    (
        "teams",
        include_str!("../../../migrations/sqlite/0003_teams.sql"),
        include_str!("../../../migrations/postgres/0003_teams.sql"),
    ),
    (
        "gpus",
        include_str!("../../../migrations/sqlite/0004_gpus.sql"),
        include_str!("../../../migrations/postgres/0004_gpus.sql"),
    ),
];

/// A database's version is the count of the migrations that it has had.
pub const LATEST: usize = MIGRATIONS.len();

/// Processes may start together, since sqlx holds a lock in PostgreSQL while it migrates.
pub async fn migrate(pool: &AnyPool, dialect: Dialect, version: usize) -> Result<()> {
    let migrations = (1..=version as i64).zip(MIGRATIONS).map(|(version, step)| {
        let (name, for_sqlite, for_postgres) = step;
        let sql = if dialect == Dialect::Sqlite { for_sqlite } else { for_postgres };
        Migration::new(version, name.into(), MigrationType::Simple, sql.into_sql_str(), false)
    });
    Ok(Migrator::with_migrations(migrations.collect()).run(pool).await?)
}

pub async fn version_of(pool: &AnyPool) -> Result<usize> {
    let count = sqlx::query_scalar::<_, i64>("SELECT count(*) FROM _sqlx_migrations");
    Ok(count.fetch_one(pool).await? as usize)
}

/// Earlier releases left the content of deleted rows in SQLite's file, and a `VACUUM` removes it.
/// `user_version` records that this has been done.
pub async fn erase_once(pool: &AnyPool, is_new: bool) -> Result<()> {
    if sqlx::query_scalar::<_, i64>("PRAGMA user_version").fetch_one(pool).await? == 0 {
        if !is_new {
            pool.execute("VACUUM").await?;
        }
        pool.execute("PRAGMA user_version = 1").await?;
    }
    Ok(())
}
