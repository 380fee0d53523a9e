//! One installation's objects, whichever kind of storage holds them.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::bucket::Bucket;
use super::folder::Folder;
use super::storage::{Content, MARKER, Storage};
use super::watchdog::Watchdog;
use crate::blocking::spawn_blocking;
use crate::matrix::layout;
use crate::store::error::{Result, StoreError};

const REMOVAL_WAIT: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Objects {
    storage: Arc<dyn Storage>,
    pub watchdog: Arc<Watchdog>,
    place: Arc<Place>,
}

/// The arguments of [`Objects::at`].
type Place = (Option<String>, PathBuf, String);

/// Reads an object from `offset` on, in a process that has no store, such as a member of an MPI
/// group. `address` comes from [`Objects::address`]. This blocks.
pub fn fetch_object(address: &str, offset: u64) -> io::Result<Box<dyn Read>> {
    let ((url, default, installation), id): (Place, String) = serde_json::from_str(address)?;
    let objects = Objects::at(url.as_deref(), &default, &installation, false);
    objects.map_err(io::Error::other)?.storage.get_from(&id, offset)
}

impl Objects {
    /// This installation's part of the storage at `url`, or of the folder `default` if there is no
    /// URL.
    pub fn at(
        url: Option<&str>,
        default: &Path,
        installation: &str,
        is_temporary: bool,
    ) -> Result<Self> {
        let folder = |root: &Path| Arc::new(Folder { path: root.join(installation), is_temporary });
        let storage: Arc<dyn Storage> = match url.map(|url| url.split_once("://")) {
            None => folder(default),
            Some(Some(("file", path))) if path.starts_with('/') => folder(path.as_ref()),
            Some(Some(("s3", place))) => Arc::new(Bucket::new(place, installation)?),
            _ => {
                return Err(StoreError::Setup(
                    "NMF_STORAGE_URL must be s3://bucket/prefix or file:///absolute/path".into(),
                ));
            }
        };
        let place = (url.map(String::from), std::path::absolute(default)?, installation.to_owned());
        let watchdog = Arc::new(Watchdog::new(Arc::clone(&storage)));
        Ok(Self { watchdog, storage, place: Arc::new(place) })
    }

    /// A string by which [`fetch_object`] can find this object. `None` if the path is not UTF-8.
    pub fn address(&self, id: &str) -> Option<String> {
        serde_json::to_string(&(&*self.place, id)).ok()
    }

    /// Runs `work` on a blocking thread. Async code must call the blocking methods below through
    /// this.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(Self) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let objects = self.clone();
        self.watchdog.run(move || work(objects)).await
    }

    pub fn put(&self, id: &str, rough_size: u64, content: Content) -> io::Result<()> {
        self.storage.put(id, rough_size, content)
    }

    pub fn put_marker(&self) -> io::Result<()> {
        self.storage.put(MARKER, 0, &mut |out| {
            out.write_all(b"The matrices of an nmf-service installation.\n")
        })
    }

    pub fn free_bytes(&self) -> Option<u64> {
        self.storage.free_bytes()
    }

    pub fn restrict(&self) {
        self.storage.restrict(self.place.0.is_some());
    }

    pub fn find_marker(&self) -> io::Result<()> {
        self.storage.get(MARKER).map(drop)
    }

    pub fn get(&self, id: &str) -> io::Result<(Box<dyn Read>, u64)> {
        self.storage.get(id).map_err(|error| match error.kind() {
            // If the marker is missing too, the volume is probably not mounted. The object is then
            // not lost, and the caller may try again.
            io::ErrorKind::NotFound if self.find_marker().is_err() => {
                io::Error::other("the storage is not there")
            }
            _ => error,
        })
    }

    /// Opens an object's own file, or downloads it into a temporary file in `scratch`.
    pub fn file(&self, id: &str, scratch: &Path) -> io::Result<File> {
        if let Some(file) = self.storage.file(id) {
            return Ok(file);
        }
        let ((mut object, size), mut copy) = (self.get(id)?, tempfile::tempfile_in(scratch)?);
        layout::copy(&mut object, size, &mut copy)?;
        copy.rewind().map(|()| copy)
    }

    /// The ids of the matrices that are at least this old.
    pub fn list(&self, age: Duration) -> io::Result<Vec<String>> {
        let old = self.storage.ages()?.into_iter().filter(|(_, found)| *found >= age);
        Ok(old.map(|(name, _)| name).filter(|name| uuid::Uuid::try_parse(name).is_ok()).collect())
    }

    /// Starts to remove objects at once. The future waits briefly for that, and the removal goes on
    /// if it is dropped. Objects that cannot be removed are left for the sweep of orphans.
    pub fn remove(&self, ids: Vec<String>) -> impl Future<Output = ()> + use<> {
        let (storage, is_unresponsive) =
            (Arc::clone(&self.storage), self.watchdog.is_unresponsive());
        let removing = spawn_blocking(move || {
            if !is_unresponsive && let Err(error) = storage.delete(&ids) {
                tracing::warn!(%error, "unused objects could not be removed");
            }
        });
        async { drop(timeout(REMOVAL_WAIT, removing).await) }
    }
}
