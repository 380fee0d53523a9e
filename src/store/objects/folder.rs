//! Objects as files, on a local or a shared volume.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::time::Duration;

use super::storage::{Content, MARKER, Storage};

pub struct Folder {
    pub path: PathBuf,
    pub is_temporary: bool,
}

impl Storage for Folder {
    /// No row names the file until this has returned, so a half-written one is never read.
    fn put(&self, name: &str, _: u64, content: Content) -> io::Result<()> {
        // Only once: a folder that has gone is a volume that is not mounted.
        if name == MARKER {
            fs::create_dir_all(&self.path)?;
            self.path
                .ancestors()
                .skip(1)
                .take(2)
                .filter_map(|dir| File::open(dir).ok())
                .try_for_each(|dir| dir.sync_all())?;
        }
        let mut write = || {
            let mut file = BufWriter::new(File::create(self.path.join(name))?);
            content(&mut file)?;
            let file = file.into_inner()?;
            if self.is_temporary {
                return Ok(());
            }
            file.sync_data()?;
            File::open(&self.path)?.sync_all()
        };
        write().inspect_err(|_| drop(fs::remove_file(self.path.join(name)))).map_err(|error| {
            match error.kind() {
                io::ErrorKind::NotFound => io::Error::other("the storage is not there"),
                _ => error,
            }
        })
    }

    fn get(&self, name: &str) -> io::Result<(Box<dyn Read>, u64)> {
        let file = File::open(self.path.join(name))?;
        let size = file.metadata()?.len();
        Ok((Box::new(file), size))
    }

    fn get_from(&self, name: &str, offset: u64) -> io::Result<Box<dyn Read>> {
        let mut file = File::open(self.path.join(name))?;
        file.seek(SeekFrom::Start(offset))?;
        Ok(Box::new(file))
    }

    fn file(&self, name: &str) -> Option<File> {
        File::open(self.path.join(name)).ok()
    }

    fn delete(&self, names: &[String]) -> io::Result<()> {
        names.iter().try_for_each(|name| match fs::remove_file(self.path.join(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed,
        })
    }

    fn ages(&self) -> io::Result<Vec<(String, Duration)>> {
        // A file may be deleted while it is being listed.
        let aged = |entry: fs::DirEntry| {
            let age = entry.metadata().ok()?.modified().ok()?.elapsed().unwrap_or_default();
            Some((entry.file_name().into_string().ok()?, age))
        };
        Ok(fs::read_dir(&self.path)?.flatten().filter_map(aged).collect())
    }
}
