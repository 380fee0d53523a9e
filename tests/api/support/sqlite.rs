//! Direct access to the SQLite database in a data directory.

use std::path::Path;

use sqlx::sqlite::{SqliteConnectOptions, SqliteRow};
use sqlx::{ConnectOptions, Connection, Executor};

/// Runs one or more statements. The database is closed again when this returns.
pub fn query_sqlite(data_dir: &Path, sql: &'static str) -> Vec<SqliteRow> {
    let options = SqliteConnectOptions::new().filename(data_dir.join("nmf.sqlite"));
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let mut connection = options.connect().await.unwrap();
        let rows = connection.fetch_all(sql).await.unwrap();
        connection.close().await.unwrap();
        rows
    })
}
