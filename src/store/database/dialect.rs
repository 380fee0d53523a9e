//! Lets one copy of the SQL serve both databases.
//!
//! The store's SQL is written for PostgreSQL, with two additions. `now_ms()` is the database's
//! clock in milliseconds, and leases are timed by it alone, because the workers' clocks may differ.
//! A statement from sqlx's `QueryBuilder` has `?` for each parameter, where the others have `$1`,
//! `$2` and so on. One statement must not mix the two forms, or hold a `?` in a string literal.

use sqlx::{Any, AssertSqlSafe, QueryBuilder, SqlSafeStr, SqlStr};

/// SQLite has no such clauses. It needs none, because it has only one writer at a time.
const ROW_LOCKS: [&str; 4] = [" FOR NO KEY UPDATE", " FOR UPDATE", " FOR SHARE", " SKIP LOCKED"];
/// In PostgreSQL, the first migration defines `now_ms()` as a function.
const SQLITE_NOW_MS: &str = "CAST(unixepoch('subsec') * 1000 AS INTEGER)";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Sqlite,
    Postgres,
}

impl Dialect {
    pub fn translate(self, sql: SqlStr) -> SqlStr {
        let text = match self {
            Self::Sqlite => {
                let text = sql.as_str().replace("now_ms()", SQLITE_NOW_MS);
                ROW_LOCKS.iter().fold(text, |text, clause| text.replace(clause, ""))
            }
            Self::Postgres => {
                let mut pieces = sql.as_str().split('?');
                let first = pieces.next().unwrap_or_default().to_owned();
                pieces.zip(1..).fold(first, |text, (piece, n)| format!("{text}${n}{piece}"))
            }
        };
        AssertSqlSafe(text).into_sql_str()
    }
}

/// Appends `(?, ?, ...)` for an `IN`, since SQLite has no arrays. There must be at least one value.
pub fn push_list(builder: &mut QueryBuilder<Any>, values: &[String]) {
    let mut list = builder.push("(").separated(", ");
    for value in values {
        list.push_bind(value);
    }
    list.push_unseparated(")");
}
