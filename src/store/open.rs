//! Finds the database and the storage, and makes sure that they belong together.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use sqlx::{query, query_as};

use super::blocking::blocking;
use super::database::{Database, Flush, LATEST};
use super::disk::{DataDir, OPEN_LOCK, OPENING_LOCK, Reserve, ReserveLock, SCRATCH, SQLITE};
use super::error::{Result, StoreError};
use super::handle::Store;
use super::location::Location;
use super::objects::Objects;
use super::owner::Owner;
use super::signals;
use crate::permissions;

impl Store {
    /// Opens or creates the store. Any number of processes may do so, even at the same time.
    pub async fn open(location: &Location, lease: Duration) -> Result<Self> {
        Self::open_as(location, lease, LATEST).await
    }

    /// Opens the store with the schema of the given `version`. Unless that is the latest, the store
    /// is good only as the target of a copy.
    pub async fn open_as(location: &Location, lease: Duration, version: usize) -> Result<Self> {
        let (url, scratch) = (location.postgres_url()?, location.data_dir.join(SCRATCH));
        permissions::create_folder(&scratch)?;
        location.restrict();
        let reserve =
            (url.is_none() && !location.is_temporary).then(|| Reserve::new(&location.data_dir));
        let (dir, own) = (location.data_dir.clone(), reserve.clone());
        let (_opening, lock, first, freed_reserve) = blocking(move || {
            // NFSv4 gives a shared lock only on a file that is open for reading.
            let opening = permissions::file().open(dir.join(OPENING_LOCK))?;
            let lock = permissions::file().open(dir.join(OPEN_LOCK))?;
            opening.lock()?;
            let first = lock.try_lock().is_ok();
            lock.lock_shared()?;
            // SQLite needs a little space even to be read, so on a full disk the reserve is freed
            // until the database is open.
            let short = own.filter(|reserve| !reserve.refill() || !reserve.has_room_for_new_work());
            let freed_reserve = short.map(|reserve| reserve.lock()).transpose()?;
            freed_reserve.iter().try_for_each(ReserveLock::free_all)?;
            Ok((opening, lock, first, freed_reserve))
        })
        .await?;

        let db = match url {
            Some(url) => Database::postgres(url, lease).await?,
            None => {
                // Without this check SQLite would report a bare I/O error, and only after half a
                // minute.
                if first && location.has_no_room_for_index() {
                    return Err(StoreError::Setup(format!(
                        "the disk of {} is full; free 1 MB there, and then jobs can be deleted",
                        location.data_dir.display()
                    )));
                }
                let file = location.data_dir.join(SQLITE);
                Database::sqlite(&file, location.is_temporary, version).await?
            }
        };
        let objects = storage(&db, location).await?;
        drop(freed_reserve);
        let alone = first && !db.is_postgres();
        // A process that is alone knows that no object is about to get a row, so it can sweep
        // orphans without waiting for them to age. That does not hold for a storage outside the
        // data directory, which a copy of this database may be using too.
        let objects_at_open = if alone && location.storage_url.is_none() {
            objects.run(|objects| objects.list(Duration::ZERO)).await?
        } else {
            Vec::new()
        };
        let data_dir = Arc::new(DataDir {
            scratch,
            reserve,
            objects_at_open: objects_at_open.into(),
            // The last process may have been killed between a deletion and emptying the log.
            log_holds_deleted: (!location.is_temporary).into(),
            _shared_lock: lock,
        });
        let store = Self {
            db,
            objects,
            signals: Arc::default(),
            data_dir,
            round_robin: Arc::default(),
            lease,
            owner: Owner::default(),
        };
        if let Some(url) = &location.database_url {
            tokio::spawn(signals::relay(url.clone(), Arc::clone(&store.signals)));
        }
        // No other process is running, so whoever held a lease is gone, and there is no need to
        // wait for the lease to run out.
        if alone && let Err(error) = store.expire_leases(i64::MAX, &[]).await {
            tracing::warn!(%error, "interrupted jobs will be queued again when their leases end");
        }
        Ok(store)
    }
}

/// Opens this installation's part of the object storage. A marker object is written at the first
/// start and required at later ones, which catches a wrong URL or a volume that is not mounted.
async fn storage(db: &Database, location: &Location) -> Result<Objects> {
    let (id, has_storage): (String, i64) =
        query_as("SELECT id, has_storage FROM installation").fetch_one(&db.lookups).await?;
    let objects = location.objects(&id)?;
    let found = objects.run(move |objects| {
        let found = if has_storage == 0 { objects.put_marker() } else { objects.find_marker() };
        found.map(|()| objects.restrict())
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
        query("UPDATE installation SET has_storage = 1").execute(&mut tx).await?;
        tx.commit().await?;
    }
    Ok(objects)
}
