//! Where an installation keeps its database and its objects.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;

use super::disk::{API_KEY, ENTRIES, LOG, LOG_INDEX, OBJECTS, SQLITE, free_bytes};
use super::error::{Result, StoreError};
use super::objects::Objects;
use crate::permissions::{OWNER, restrict};

#[derive(Clone)]
pub struct Location {
    /// Holds temporary files. It also holds a SQLite database unless `database_url` is given, and
    /// the objects unless `storage_url` is.
    pub data_dir: PathBuf,
    pub database_url: Option<String>,
    pub storage_url: Option<String>,
    /// Whether the directory is deleted when the process ends, so that nothing needs to be flushed.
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
        self.data_dir.join(SQLITE).exists()
    }

    /// Where a service keeps the API key that it has generated for itself.
    pub fn key_file(&self) -> PathBuf {
        self.data_dir.join(API_KEY)
    }

    /// Takes away other users' access to the service's files. The directory's own permissions are
    /// changed only if it holds nothing else, since it might be somebody's home directory.
    pub fn restrict(&self) {
        ENTRIES.iter().for_each(|name| restrict(&self.data_dir.join(name), OWNER));
        let mut found = fs::read_dir(&self.data_dir).into_iter().flatten().flatten();
        if found.all(|entry| ENTRIES.iter().any(|&name| entry.file_name() == name)) {
            restrict(&self.data_dir, OWNER);
        }
    }

    /// Moves a closed SQLite installation into another directory. The database file goes last, so
    /// that an interrupted move leaves nothing there that looks like an installation.
    pub fn move_to(&self, to: &Self) -> io::Result<()> {
        let names = [OBJECTS, LOG, SQLITE];
        for name in names.into_iter().filter(|name| self.data_dir.join(name).exists()) {
            fs::rename(self.data_dir.join(name), to.data_dir.join(name))?;
        }
        File::open(&to.data_dir)?.sync_all()
    }

    /// Even to read, SQLite needs a file of 32 KB for the index of its log.
    pub(super) fn has_no_room_for_index(&self) -> bool {
        let own = fs::metadata(self.data_dir.join(LOG_INDEX)).map_or(0, |file| file.len());
        free_bytes(&self.data_dir).is_some_and(|free| free + own < 32 << 10)
    }

    /// `None` for SQLite.
    pub(super) fn postgres_url(&self) -> Result<Option<&str>> {
        let setup = |problem: &str| Err(StoreError::Setup(problem.into()));
        match self.database_url.as_deref() {
            Some(url) if !url.starts_with("postgres://") && !url.starts_with("postgresql://") => {
                setup("NMF_DATABASE_URL must begin with postgres://; leave it out for SQLite")
            }
            Some(_) if self.storage_url.is_none() => setup(
                "NMF_DATABASE_URL needs NMF_STORAGE_URL, an s3:// or file:// place that all processes share",
            ),
            url => Ok(url),
        }
    }

    pub(super) fn objects(&self, installation: &str) -> Result<Objects> {
        let default = self.data_dir.join(OBJECTS);
        Objects::at(self.storage_url.as_deref(), &default, installation, self.is_temporary)
    }
}
