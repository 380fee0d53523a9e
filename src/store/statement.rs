//! A statement with its values, in the form that either database takes.
//!
//! The store's SQL is written for PostgreSQL. SQLite has one writer at a time, so it does without
//! the clauses that lock rows, which must come last. `now_ms()` is the database's clock, the only
//! one by which leases run.

use sqlx::any::AnyArguments;
use sqlx::{Any, AssertSqlSafe};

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
}

/// Several statements as one request, with their parameters numbered through.
pub fn for_sqlite(statements: impl IntoIterator<Item = Statement>) -> Query {
    let (mut text, mut all) = (String::new(), Vec::new());
    for Statement { sql, values } in statements {
        let unlocked =
            sql.split(" FOR UPDATE").next().unwrap_or(sql).trim_end_matches(" FOR SHARE");
        let mut parts = unlocked.split('$');
        text.extend(parts.next());
        for part in parts {
            let (number, rest) = part.split_at(part.bytes().take_while(u8::is_ascii_digit).count());
            text +=
                &format!("${}{rest}", all.len() + number.parse::<usize>().expect("a parameter"));
        }
        text.push(';');
        all.extend(values);
    }
    let text = text.replace("now_ms()", "CAST(unixepoch('subsec') * 1000 AS INTEGER)");
    bound(sqlx::query(AssertSqlSafe(text)), all)
}

fn bound(query: Query, values: Vec<Value>) -> Query {
    values.into_iter().fold(query, |query, value| match value {
        Value::Number(number) => query.bind(number),
        Value::Text(text) => query.bind(text),
        Value::Bytes(bytes) => query.bind(bytes),
    })
}
