//! Matrices too large for a row. Each is whole and durable before any row names it.

mod bucket;
mod folder;
mod storage;

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::error::{Result, StoreError};
use crate::blocking::spawn_blocking;
use storage::{MARKER, Storage};

const REMOVAL_WAIT: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(super) struct Objects(pub Arc<dyn Storage>);

impl Objects {
    /// The part of the storage at `url`, or else in `default`, that is this installation's.
    pub fn at(url: Option<&str>, default: &Path, installation: &str) -> Result<Self> {
        let folder = |root: &Path| Arc::new(folder::Folder(root.join(installation)));
        Ok(Self(match url.map(|url| url.split_once("://")) {
            None => folder(default),
            Some(Some(("file", path))) if path.starts_with('/') => folder(path.as_ref()),
            Some(Some(("s3", place))) => Arc::new(bucket::Bucket::new(place, installation)?),
            _ => {
                return Err(StoreError::Setup(
                    "NMF_STORAGE_URL must be s3://bucket/prefix or file:///absolute/path".into(),
                ));
            }
        }))
    }

    pub fn put_marker(&self) -> io::Result<()> {
        self.0.put(MARKER, 0, &mut |out| {
            out.write_all(b"The matrices of an nmf-service installation.\n")
        })
    }

    pub fn find_marker(&self) -> io::Result<()> {
        self.0.get(MARKER).map(drop)
    }

    pub fn get(&self, id: &str) -> io::Result<(Box<dyn Read>, u64)> {
        self.0.get(id).map_err(|error| match error.kind() {
            // A volume that is not mounted has lost nothing.
            io::ErrorKind::NotFound if self.find_marker().is_err() => {
                io::Error::other("the storage is not there")
            }
            _ => error,
        })
    }

    /// The ids of the matrices that are at least this old.
    pub fn list(&self, age: Duration) -> io::Result<Vec<String>> {
        let old = self.0.ages()?.into_iter().filter(|(_, found)| *found >= age);
        Ok(old.map(|(name, _)| name).filter(|name| uuid::Uuid::try_parse(name).is_ok()).collect())
    }

    /// Returns when they are gone, or goes on without the caller. What cannot be removed is left to
    /// the sweep.
    pub fn remove(&self, ids: Vec<String>) -> impl Future<Output = ()> + use<> {
        let storage = Arc::clone(&self.0);
        let removing = spawn_blocking(move || {
            if let Err(error) = storage.delete(&ids) {
                tracing::warn!(%error, "unused objects could not be removed");
            }
        });
        async { drop(timeout(REMOVAL_WAIT, removing).await) }
    }
}
