//! Finds the database and the storage, and makes sure that they belong together.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::blocking::blocking;
use super::database::Database;
use super::error::{Result, StoreError};
use super::handle::Store;
use super::home::Home;
use super::objects::Objects;
use super::owner::Owner;
use super::signals;
use super::sqlite::Flush;
use super::statement::sql;

#[derive(Clone)]
pub struct Location {
    /// Holds temporary files, and whichever of the two below is not given.
    pub data_dir: PathBuf,
    pub database_url: Option<String>,
    pub storage_url: Option<String>,
    /// Whether the directory goes with the process, so that nothing need wait for the disk.
    pub is_temporary: bool,
}

impl Location {
    pub fn folder(data_dir: impl Into<PathBuf>) -> Self {
        Self {
            data_dir: data_dir.into(),
            database_url: None,
            storage_url: None,
            is_temporary: false,
        }
    }

    pub fn holds_sqlite(&self) -> bool {
        self.sqlite_file().exists()
    }

    fn sqlite_file(&self) -> PathBuf {
        self.data_dir.join("nmf.sqlite")
    }

    /// Moves a closed SQLite installation into another directory. It is one there only once it is whole.
    pub fn move_to(&self, to: &Self) -> io::Result<()> {
        for name in ["objects", "nmf.sqlite-wal", "nmf.sqlite"]
            .into_iter()
            .filter(|name| self.data_dir.join(name).exists())
        {
            fs::rename(self.data_dir.join(name), to.data_dir.join(name))?;
        }
        File::open(&to.data_dir)?.sync_all()
    }

    async fn database(&self, lease: Duration) -> Result<Database> {
        let setup = |problem: &str| Err(StoreError::Setup(problem.into()));
        match &self.database_url {
            None => Database::sqlite(&self.sqlite_file(), self.is_temporary).await,
            Some(url) if !url.starts_with("postgres://") && !url.starts_with("postgresql://") => {
                setup("NMF_DATABASE_URL must begin with postgres://; leave it out for SQLite")
            }
            Some(_) if self.storage_url.is_none() => setup(
                "NMF_DATABASE_URL needs NMF_STORAGE_URL, an s3:// or file:// place that all processes share",
            ),
            Some(url) => Database::postgres(url, lease).await,
        }
    }
}

impl Store {
    /// Opens or creates the store. Any number of processes may, at once too.
    pub async fn open(location: &Location, lease: Duration) -> Result<Self> {
        let (dir, scratch) = (location.data_dir.clone(), location.data_dir.join("tmp"));
        fs::create_dir_all(&scratch)?;
        let (_opening, lock, first) = blocking(move || {
            // NFSv4 gives a shared lock only on a file that is open for reading.
            let mut options = File::options();
            options.read(true).write(true).create(true);
            let opening = options.open(dir.join("opening.lock"))?;
            let lock = options.open(dir.join("open.lock"))?;
            opening.lock()?;
            let first = lock.try_lock().is_ok();
            lock.lock_shared()?;
            Ok((opening, lock, first))
        })
        .await?;

        let db = location.database(lease).await?;
        let objects = storage(&db, location).await?;
        let alone = first && !db.is_postgres();
        // Storage outside the directory may also be in use by a copy of this database.
        let inherited = if alone && location.storage_url.is_none() {
            objects.run(|objects| objects.list(Duration::ZERO)).await?
        } else {
            Vec::new()
        };
        let home =
            Arc::new(Home { scratch, alone, inherited: inherited.into(), _shared_lock: lock });
        let store = Self {
            db,
            objects,
            signals: Arc::default(),
            home,
            turns: Arc::default(),
            lease,
            owner: Owner::default(),
        };
        if let Some(url) = &location.database_url {
            tokio::spawn(signals::relay(url.clone(), Arc::clone(&store.signals)));
        }
        // Whoever held a lease is gone, so there is no need to wait for it to run out.
        if alone && let Err(error) = store.expire_leases(i64::MAX, &[]).await {
            tracing::warn!(%error, "interrupted jobs will be queued again when their leases end");
        }
        Ok(store)
    }
}

async fn storage(db: &Database, location: &Location) -> Result<Objects> {
    let rows = db.read(sql("SELECT id, has_storage FROM installation")).await?;
    let (id, has_storage): (String, i64) = (rows[0].try_get(0)?, rows[0].try_get(1)?);
    let (url, default) = (location.storage_url.as_deref(), location.data_dir.join("objects"));
    let objects = Objects::at(url, &default, &id, location.is_temporary)?;
    let found = objects.run(move |objects| match has_storage {
        0 => objects.put_marker(),
        _ => objects.find_marker(),
    });
    match found.await {
        Err(StoreError::Io(error)) if error.kind() == io::ErrorKind::NotFound => {
            return Err(StoreError::Setup(format!(
                "the storage lacks the folder {id}, in which this database keeps its matrices; check NMF_STORAGE_URL or the backup"
            )));
        }
        found => found?,
    }
    if has_storage == 0 {
        let mut tx = db.begin(Flush::Now).await?;
        tx.run(sql("UPDATE installation SET has_storage = 1")).await?;
        tx.commit().await?;
    }
    Ok(objects)
}
