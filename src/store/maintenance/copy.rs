//! Copies one installation into another that is empty: a backup, or a move to a cluster.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

use futures_util::TryStreamExt;
use sqlx::any::{AnyRow, AnyTypeInfoKind};
use sqlx::{AnyPool, AssertSqlSafe, Column, Row, ValueRef, query, query_scalar};

use crate::matrix::layout;
use crate::permissions::temporary_folder;
use crate::store::blocking::blocking;
use crate::store::database::{BulkTransaction, Database, LATEST, pool, sqlite_url, version_of};
use crate::store::disk::{LOG, OPEN_LOCK, OPENING_LOCK, SQLITE};
use crate::store::error::{Result, StoreError};
use crate::store::handle::Store;
use crate::store::location::Location;
use crate::store::objects::Objects;

/// The tables to copy, each after those that it refers to. `installation` and `gpus` are left out,
/// since they describe the installation itself. The first three have a `seq`.
pub const TABLES: [&str; 6] =
    ["matrices", "jobs", "tasks", "job_matrices", "trace_batches", "surveys"];
/// How many snapshots a copy may take. It needs a new one whenever a running service deletes an
/// object that the snapshot lists before that has been copied.
const TRIES: usize = 20;

/// The source of a copy. It is only read, and is not migrated, whatever its version.
pub struct Original {
    pub version: usize,
    /// Whether a process has its SQLite database open.
    pub is_in_use: bool,
    pool: AnyPool,
    begin: &'static str,
    objects: Objects,
    _opening: Option<File>,
}

impl Original {
    pub async fn open(location: &Location) -> Result<Self> {
        let (pool, begin, (opening, is_in_use)) = match location.postgres_url()? {
            Some(url) => {
                let pool = pool(1, "SET idle_in_transaction_session_timeout = 0".into());
                let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
                (pool.connect(url).await?, begin, (None, false))
            }
            None => {
                let dir = location.data_dir.clone();
                let locked = blocking(move || lock_if_unused(&dir)).await?;
                // If there is no log, SQLite would create one even to read, unless it is told that
                // the file is immutable.
                let has_log = locked.1 || location.data_dir.join(LOG).exists();
                let (options, setup) = if !has_log {
                    ("mode=ro&immutable=1", "")
                } else if !locked.1 && location.has_no_room_for_index() {
                    // With these options SQLite keeps the log's index in memory and not in a file.
                    ("mode=ro&vfs=unix-none", "PRAGMA locking_mode = EXCLUSIVE;")
                } else {
                    ("mode=ro", "")
                };
                let url = sqlite_url(&location.data_dir.join(SQLITE), options)?;
                let pool = pool(1, format!("{setup}PRAGMA query_only = ON"));
                (pool.connect(&url).await?, "BEGIN", locked)
            }
        };
        let version = version_of(&pool).await?;
        if version > LATEST {
            return Err(StoreError::Setup("a later version has written it; use that one".into()));
        }
        let id: String = query_scalar("SELECT id FROM installation").fetch_one(&pool).await?;
        let objects = location.objects(&id)?;
        Ok(Self { version, is_in_use, pool, begin, objects, _opening: opening })
    }

    /// Copies one consistent snapshot, whose rows are committed all together or not at all. Returns
    /// the number of jobs.
    pub async fn copy_to(&self, target: &Store) -> Result<i64> {
        let (mut copied, mut tries) = (HashSet::new(), 1);
        let mut snapshot = loop {
            let mut snapshot = self.pool.begin_with(self.begin).await?;
            match self.copy_objects(&mut snapshot, target, &mut copied).await {
                Err(StoreError::Io(error))
                    if error.kind() == ErrorKind::NotFound && tries < TRIES =>
                {
                    tries += 1
                }
                copied => break copied.map(|()| snapshot)?,
            }
        };
        if target.db.version().await? == self.version {
            return copy_rows(&mut snapshot, &target.db).await;
        }
        // The target has a later schema, and migrations change rows as well as tables. So the rows
        // are copied into a temporary database of the source's version, and migrated there.
        let folder = temporary_folder(target.scratch())?;
        let file = folder.path().join(SQLITE);
        let earlier = Database::sqlite(&file, true, self.version).await?;
        copy_rows(&mut snapshot, &earlier).await?;
        earlier.close().await;
        let migrated = Database::sqlite(&file, true, LATEST).await?;
        copy_rows(&mut migrated.begin_bulk().await?, &target.db).await
    }

    async fn copy_objects(
        &self,
        snapshot: &mut BulkTransaction,
        target: &Store,
        copied: &mut HashSet<String>,
    ) -> Result<()> {
        if query("SELECT 1 FROM matrices LIMIT 1")
            .fetch_optional(&target.db.lookups)
            .await?
            .is_some()
        {
            return Err(StoreError::Setup(
                "the destination already holds jobs or matrices; give an empty one".into(),
            ));
        }
        // The newest objects go first, since they include the checkpoints, which are the likeliest
        // to be deleted soon.
        let ids: Vec<String> =
            query_scalar("SELECT id FROM matrices WHERE object IS NULL ORDER BY seq DESC")
                .fetch_all(&mut **snapshot)
                .await?;
        for id in ids {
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

/// Returns a lock and whether any process has the data directory open. The lock is taken only if
/// none has, and keeps any from opening it.
fn lock_if_unused(dir: &Path) -> io::Result<(Option<File>, bool)> {
    // NFSv4 gives an exclusive lock only on a file that is open for writing.
    let open = |name| {
        let path = dir.join(name);
        File::options().read(true).write(true).open(&path).or_else(|_| File::open(path)).ok()
    };
    let opening = open(OPENING_LOCK);
    opening.iter().try_for_each(File::lock_shared)?;
    let is_in_use = open(OPEN_LOCK).is_some_and(|lock| lock.try_lock().is_err());
    Ok((opening.filter(|_| !is_in_use), is_in_use))
}

async fn copy_rows(snapshot: &mut BulkTransaction, target: &Database) -> Result<i64> {
    let mut tx = target.begin_bulk().await?;
    for table in TABLES {
        let mut rows =
            query(AssertSqlSafe(format!("SELECT * FROM {table}"))).fetch(&mut **snapshot);
        while let Some(row) = rows.try_next().await? {
            insert(&mut tx, table, &row).await?;
        }
    }
    for table in &TABLES[..3] {
        target.continue_sequence(&mut tx, table).await?;
    }
    // Running tasks go back to the queue, so that the tokens of the source's workers are not valid
    // in the copy.
    for text in [
        "UPDATE tasks SET state = 'queued', token = NULL, lease_until = NULL WHERE state = 'running'",
        "UPDATE jobs SET status = 'queued' WHERE status = 'running'",
    ] {
        query(text).execute(&mut *tx).await?;
    }
    let jobs = query_scalar("SELECT count(*) FROM jobs").fetch_one(&mut *tx).await?;
    tx.commit().await?;
    Ok(jobs)
}

/// Inserts a copy of `row`. Null columns are left out, because a null from SQLite has no type, and
/// PostgreSQL needs one. They get their default, which is null for every column that allows it.
async fn insert(tx: &mut BulkTransaction, table: &'static str, row: &AnyRow) -> Result<()> {
    let mut filled = Vec::new();
    for column in row.columns() {
        let value = row.try_get_raw(column.ordinal())?;
        if !value.is_null() {
            filled.push((column.name(), value.type_info().kind()));
        }
    }
    let names = Vec::from_iter(filled.iter().map(|(name, _)| *name)).join(", ");
    let places = Vec::from_iter((1..=filled.len()).map(|place| format!("${place}"))).join(", ");
    let mut insert =
        query(AssertSqlSafe(format!("INSERT INTO {table} ({names}) VALUES ({places})")));
    for (name, kind) in filled {
        insert = match kind {
            AnyTypeInfoKind::Text => insert.bind(row.try_get::<&str, _>(name)?),
            AnyTypeInfoKind::Blob => insert.bind(row.try_get::<&[u8], _>(name)?),
            _ => insert.bind(row.try_get::<i64, _>(name)?),
        };
    }
    insert.execute(&mut **tx).await?;
    Ok(())
}
