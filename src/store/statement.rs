//! A statement with its values, in the form that either database takes.
//!
//! The store's SQL is written for PostgreSQL. SQLite has one writer at a time, so it does without
//! the clauses that lock rows, which must come last. `now_ms()` is the database's clock, the only
//! one by which leases run.

use sqlx::Any;
use sqlx::any::AnyArguments;

pub type Query = sqlx::query::Query<'static, Any, AnyArguments>;

pub struct Statement {
    sql: &'static str,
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
    Statement { sql, values: Vec::new() }
}

impl Statement {
    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    pub fn for_postgres(self) -> Query {
        bound(sqlx::query(self.sql), self.values)
    }

    pub fn for_sqlite(self) -> (String, Vec<Value>) {
        let unlocked = self.sql.split(" FOR UPDATE").next().unwrap_or(self.sql);
        let text = unlocked.trim_end_matches(" FOR SHARE").replace('$', "?");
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
