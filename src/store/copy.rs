//! Copies one installation into another that is empty: a backup, or a move to a cluster.

use std::collections::HashSet;
use std::io::{self, ErrorKind};

use futures_util::TryStreamExt;
use sqlx::AssertSqlSafe;

use super::blocking::blocking;
use super::database::Bulk;
use super::error::{Result, StoreError};
use super::handle::Store;
use super::row::Row;
use super::statement::{Query, bound, sql};
use super::values::column;
use crate::matrix::layout;

/// Every table but the installation's own and that of its GPUs, each after those that it refers to.
pub(super) const TABLES: [&str; 6] =
    ["matrices", "jobs", "tasks", "job_matrices", "trace_batches", "surveys"];
/// A running service may delete an object between the snapshot and its copy.
const TRIES: usize = 20;

impl Store {
    /// Whether no other process had the database open when this one opened it.
    pub fn is_alone(&self) -> bool {
        self.home.alone
    }

    /// Copies the state of one moment, all or nothing. Returns how many jobs there are.
    pub async fn copy_to(&self, target: &Store) -> Result<i64> {
        let (mut copied, mut tries) = (HashSet::new(), 1);
        let mut snapshot = loop {
            let mut snapshot = self.db.snapshot().await?;
            match self.copy_objects(&mut snapshot, target, &mut copied).await {
                Err(StoreError::Io(error))
                    if error.kind() == ErrorKind::NotFound && tries < TRIES =>
                {
                    tries += 1
                }
                copied => break copied.map(|()| snapshot)?,
            }
        };
        let mut tx = target.db.begin_bulk().await?;
        for table in TABLES {
            let mut rows =
                sqlx::query(AssertSqlSafe(format!("SELECT * FROM {table}"))).fetch(&mut *snapshot);
            while let Some(row) = rows.try_next().await? {
                insertion(table, Row::from_sqlx(&[row])?.remove(0)).execute(&mut *tx).await?;
            }
        }
        for table in &TABLES[..3] {
            target.db.continue_sequence(&mut tx, table).await?;
        }
        // No worker of the source may write here.
        for text in [
            "UPDATE tasks SET state = 'queued', token = NULL, lease_until = NULL WHERE state = 'running'",
            "UPDATE jobs SET status = 'queued' WHERE status = 'running'",
        ] {
            sqlx::query(text).execute(&mut *tx).await?;
        }
        let jobs = sqlx::query_scalar("SELECT count(*) FROM jobs").fetch_one(&mut *tx).await?;
        tx.commit().await?;
        Ok(jobs)
    }

    async fn copy_objects(
        &self,
        snapshot: &mut Bulk,
        target: &Store,
        copied: &mut HashSet<String>,
    ) -> Result<()> {
        if !target.db.read(sql("SELECT 1 FROM matrices LIMIT 1")).await?.is_empty() {
            return Err(StoreError::Setup(
                "the destination already holds jobs or matrices; give an empty one".into(),
            ));
        }
        // The newest are the likeliest to go: checkpoints.
        let ids = sqlx::query("SELECT id FROM matrices WHERE object IS NULL ORDER BY seq DESC")
            .fetch_all(&mut **snapshot)
            .await?;
        for id in column::<String>(Row::from_sqlx(&ids)?)? {
            if !copied.contains(&id) {
                let (from, to) = (self.objects.clone(), target.objects.clone());
                let copy = move || {
                    let copied = from.get(&id).and_then(|(mut object, size)| {
                        to.put(&id, size, &mut |out| layout::copy(&mut object, size, out))
                    });
                    copied.map(|()| id.clone()).map_err(|error| {
                        io::Error::new(error.kind(), format!("matrix {id}: {error}"))
                    })
                };
                copied.insert(blocking(copy).await?);
            }
        }
        Ok(())
    }
}

/// A null is left to its column's default, which is null wherever one is allowed.
fn insertion(table: &str, row: Row) -> Query {
    let (names, values): (Vec<_>, Vec<_>) = row.into_filled().into_iter().unzip();
    let places = Vec::from_iter((1..=names.len()).map(|place| format!("${place}"))).join(", ");
    let text = format!("INSERT INTO {table} ({}) VALUES ({places})", names.join(", "));
    bound(sqlx::query(AssertSqlSafe(text)), values)
}
