//! Everything that is kept: small rows in SQLite or PostgreSQL, and matrices as immutable objects.
//! All SQL and all object access is in this module.
//!
//! A transaction locks a job's row before its tasks, and those before any matrix.

mod change;
mod copy;
mod database;
mod error;
mod jobs;
mod matrices;
mod objects;
mod open;
mod queue;
mod runs;
mod signals;
mod statement;
mod sweep;
#[cfg(test)]
mod tests;
mod trace;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use sqlx::Row;
use sqlx::any::AnyRow;

use statement::sql;

pub use error::{Result, StoreError};
pub use jobs::{Idempotency, JobError, JobRecord, NewJob, Status, Totals};
pub use matrices::{MatrixInfo, Staged};
pub use open::Location;
pub use queue::{Claim, ClaimLimits};
pub use runs::{Ending, LeaseStatus, Served};
pub use signals::Changes;

#[derive(Clone)]
pub struct Store {
    db: database::Database,
    objects: objects::Objects,
    signals: Arc<signals::Signals>,
    home: Arc<open::Home>,
    lease: Duration,
    /// Whose jobs and matrices clients see and create through this handle.
    owner: String,
}

/// A page of a listing, newest first.
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass as `before` to get the next page.
    pub next: Option<i64>,
}

impl<T> Page<T> {
    /// `rows` holds up to one more than `limit`, each with its `seq`.
    fn of(rows: &[AnyRow], limit: u32, item: impl Fn(&AnyRow) -> Result<T>) -> Result<Self> {
        let (shown, more) = rows.split_at(rows.len().min(limit as usize));
        let last = shown.last().filter(|_| !more.is_empty());
        Ok(Self {
            items: shown.iter().map(item).collect::<Result<_>>()?,
            next: last.map(|row| row.try_get("seq")).transpose()?,
        })
    }
}

impl Store {
    pub fn owned_by(&self, owner: String) -> Self {
        Self { owner, ..self.clone() }
    }

    pub async fn close(&self) {
        self.signals.closed.cancel();
        self.db.close().await;
    }

    /// Whether both the database and the storage answer.
    pub async fn check(&self) -> Result<()> {
        self.db.read(sql("SELECT 1 FROM installation")).await?;
        let objects = self.objects.clone();
        blocking(move || objects.find_marker()).await
    }

    /// A directory for temporary files.
    pub fn scratch(&self) -> &Path {
        &self.home.scratch
    }

    pub fn lease(&self) -> Duration {
        self.lease
    }
}

pub fn new_id() -> String {
    uuid::Uuid::now_v7().to_string()
}

/// A stored time as RFC 3339 text.
pub fn timestamp(milliseconds: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(milliseconds).unwrap_or_default())
}

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("rows have only string keys")
}

/// The first column of each row.
fn column<T: for<'a> sqlx::Decode<'a, sqlx::Any> + sqlx::Type<sqlx::Any>>(
    rows: Vec<AnyRow>,
) -> Result<Vec<T>> {
    rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
}

/// Runs file work off the async threads.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(io::Error::other)??)
}
