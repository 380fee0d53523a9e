//! One connection to SQLite, and a statement on it.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, OpenFlags};

use crate::store::error::Result;
use crate::store::row::Row;
use crate::store::statement::{Statement, Value};

/// How long to wait for another process.
pub const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

pub fn connect(file: &Path) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(file, flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.pragma_update(None, "foreign_keys", true)?;
    connection.set_prepared_statement_cache_capacity(100);
    Ok(connection)
}

pub fn run(connection: &Connection, statement: Statement) -> Result<Vec<Row>> {
    let (text, values) = statement.for_sqlite();
    let mut prepared = connection.prepare_cached(&text)?;
    let names: Arc<[String]> = prepared.column_names().map(String::from).collect();
    let values = values.iter().map(|value| {
        ToSqlOutput::Borrowed(match value {
            Value::Number(number) => ValueRef::Integer(*number),
            Value::Text(text) => text.as_deref().into(),
            Value::Bytes(bytes) => bytes.as_deref().into(),
        })
    });
    let rows = prepared.query_map(rusqlite::params_from_iter(values), |row| {
        let value = |at| {
            Ok(match row.get_ref(at)? {
                ValueRef::Integer(number) => Value::Number(number),
                ValueRef::Blob(bytes) => Value::Bytes(Some(bytes.to_vec())),
                _ => Value::Text(row.get(at)?),
            })
        };
        let values = (0..names.len()).map(value).collect::<rusqlite::Result<_>>()?;
        Ok(Row::new(Arc::clone(&names), values))
    })?;
    Ok(rows.collect::<rusqlite::Result<_>>()?)
}
