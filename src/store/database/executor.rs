//! The executors that the store's queries run on: a pool for reading, and a transaction.
//!
//! Each wraps sqlx's own, so that every statement is translated for its database, and so that no
//! statement waits for PostgreSQL without a time limit.

use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream;
use futures_util::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use sqlx::any::{AnyArguments, AnyRow, AnyStatement, AnyTypeInfo};
use sqlx::{Any, AnyPool, Execute, Executor, SqlStr};

use super::dialect::Dialect;
use super::sqlite::{Results, WriteTransaction};
use crate::store::error::Result;

/// When the network is cut, TCP itself takes a quarter of an hour to give up.
pub const STATEMENT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub struct ReadPool {
    pub pool: AnyPool,
    pub dialect: Dialect,
}

/// It is rolled back if it is dropped without a commit.
#[derive(Debug)]
pub enum Transaction {
    Sqlite(WriteTransaction),
    Postgres(sqlx::Transaction<'static, Any>),
}

impl Transaction {
    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sqlite(tx) => tx.commit().await,
            Self::Postgres(tx) => Ok(within(STATEMENT_TIMEOUT, tx.commit()).await?),
        }
    }
}

impl<'c> Executor<'c> for &'c ReadPool {
    type Database = Any;

    fn fetch_many<'e, 'q: 'e, E: 'q + Execute<'q, Any>>(self, query: E) -> Results<'e>
    where
        'c: 'e,
    {
        translated(query, self.dialect, |sql, arguments| self.pool.fetch_many((sql, arguments)))
    }

    fn fetch_optional<'e, 'q: 'e, E: 'q + Execute<'q, Any>>(
        self,
        query: E,
    ) -> BoxFuture<'e, sqlx::Result<Option<AnyRow>>>
    where
        'c: 'e,
    {
        first_row(self.fetch_all(query))
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [AnyTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<AnyStatement>>
    where
        'c: 'e,
    {
        self.pool.prepare_with(self.dialect.translate(sql), parameters)
    }
}

impl<'c> Executor<'c> for &'c mut Transaction {
    type Database = Any;

    fn fetch_many<'e, 'q: 'e, E: 'q + Execute<'q, Any>>(self, query: E) -> Results<'e>
    where
        'c: 'e,
    {
        match self {
            Transaction::Sqlite(tx) => translated(query, Dialect::Sqlite, |sql, arguments| {
                tx.connection.run(sql, arguments)
            }),
            Transaction::Postgres(tx) => translated(query, Dialect::Postgres, |sql, arguments| {
                tx.fetch_many((sql, arguments))
            }),
        }
    }

    fn fetch_optional<'e, 'q: 'e, E: 'q + Execute<'q, Any>>(
        self,
        query: E,
    ) -> BoxFuture<'e, sqlx::Result<Option<AnyRow>>>
    where
        'c: 'e,
    {
        first_row(self.fetch_all(query))
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [AnyTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<AnyStatement>>
    where
        'c: 'e,
    {
        match self {
            Transaction::Sqlite(tx) => {
                tx.connection.get().prepare_with(Dialect::Sqlite.translate(sql), parameters)
            }
            Transaction::Postgres(tx) => {
                tx.prepare_with(Dialect::Postgres.translate(sql), parameters)
            }
        }
    }
}

/// Hands the query to `run` in the given dialect, and on PostgreSQL limits its time.
fn translated<'e, 'q>(
    mut query: impl Execute<'q, Any>,
    dialect: Dialect,
    run: impl FnOnce(SqlStr, Option<AnyArguments>) -> Results<'e>,
) -> Results<'e> {
    let results = match query.take_arguments() {
        Ok(arguments) => run(dialect.translate(query.sql()), arguments),
        Err(error) => stream::iter([Err(sqlx::Error::Encode(error))]).boxed(),
    };
    match dialect {
        Dialect::Sqlite => results,
        Dialect::Postgres => with_timeout(results),
    }
}

fn with_timeout(results: Results<'_>) -> Results<'_> {
    let all = within(STATEMENT_TIMEOUT, results.try_collect::<Vec<_>>());
    all.map_ok(|all| stream::iter(all.into_iter().map(Ok))).try_flatten_stream().boxed()
}

/// sqlx's own `fetch_optional` returns at the first row. This waits for the statement's end, so
/// that an error which follows that row, as one can after `RETURNING`, is not missed.
fn first_row(
    rows: BoxFuture<'_, sqlx::Result<Vec<AnyRow>>>,
) -> BoxFuture<'_, sqlx::Result<Option<AnyRow>>> {
    rows.map_ok(|rows| rows.into_iter().next()).boxed()
}

pub async fn within<T>(
    time: Duration,
    request: impl Future<Output = sqlx::Result<T>>,
) -> sqlx::Result<T> {
    tokio::time::timeout(time, request).await.map_err(std::io::Error::from)?
}
