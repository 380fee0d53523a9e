//! A statement with its values, in the form that either database takes.
//!
//! The store's SQL is written for PostgreSQL. SQLite has one writer at a time, so it does without
//! the clauses that lock rows. `now_ms()` is the database's clock, the only one by which leases run.

use std::borrow::Cow;

use sqlx::any::AnyArguments;
use sqlx::{Any, AssertSqlSafe};

const LOCKING: [&str; 4] = [" FOR NO KEY UPDATE", " FOR UPDATE", " FOR SHARE", " SKIP LOCKED"];

pub type Query = sqlx::query::Query<'static, Any, AnyArguments>;

pub struct Statement {
    /// Only ever joined from constants.
    sql: Cow<'static, str>,
    values: Vec<Value>,
}

pub enum Value {
    Number(i64),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Text(None) | Self::Bytes(None))
    }
}

macro_rules! values {
    ($($given:ident: $kind:ty => $value:expr),* $(,)?) => {$(
        impl From<$kind> for Value {
            fn from($given: $kind) -> Self {
                $value
            }
        }
    )*};
}

values!(
    number: i64 => Self::Number(number),
    text: String => Self::Text(Some(text)),
    text: &String => Self::Text(Some(text.clone())),
    text: &str => Self::Text(Some(text.to_owned())),
    text: Option<String> => Self::Text(text),
    bytes: Option<Vec<u8>> => Self::Bytes(bytes),
);

pub fn sql(sql: &'static str) -> Statement {
    Statement { sql: sql.into(), values: Vec::new() }
}

impl Statement {
    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Of its texts and blobs.
    pub fn bytes(&self) -> u64 {
        let bytes = self.values.iter().map(|value| match value {
            Value::Text(Some(text)) => text.len(),
            Value::Bytes(Some(bytes)) => bytes.len(),
            _ => 0,
        });
        bytes.sum::<usize>() as u64
    }

    /// With more text at its end.
    pub fn then(mut self, sql: &'static str) -> Self {
        self.sql.to_mut().push_str(sql);
        self
    }

    /// With more text, and after it the place of this value.
    pub fn then_with(self, sql: &'static str, value: impl Into<Value>) -> Self {
        let Self { sql, values } = self.then(sql).bind(value);
        Self { sql: format!("{sql}${}", values.len()).into(), values }
    }

    /// With more text, and after it a list of these values, of which there is at least one.
    pub fn then_list(self, sql: &'static str, values: &[String]) -> Self {
        let separators = ["("].into_iter().chain(std::iter::repeat(", "));
        let listed = separators.zip(values);
        listed.fold(self.then(sql), |list, (before, value)| list.then_with(before, value)).then(")")
    }

    pub fn for_postgres(self) -> Query {
        bound(sqlx::query(AssertSqlSafe(self.sql.into_owned())), self.values)
    }

    pub fn for_sqlite(self) -> (String, Vec<Value>) {
        let mut text = self.sql.replace('$', "?");
        if text.contains(" FOR ") {
            text = LOCKING.iter().fold(text, |text, clause| text.replace(clause, ""));
        }
        (text.replace("now_ms()", "CAST(unixepoch('subsec') * 1000 AS INTEGER)"), self.values)
    }
}

pub fn bound(query: Query, values: Vec<Value>) -> Query {
    values.into_iter().fold(query, |query, value| match value {
        Value::Number(number) => query.bind(number),
        Value::Text(text) => query.bind(text),
        Value::Bytes(bytes) => query.bind(bytes),
    })
}
