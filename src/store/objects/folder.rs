//! Objects as files, on a local or a shared volume.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::time::Duration;

use super::storage::{Content, MARKER, Storage};
use crate::permissions::{self, OWNER, mode_of, set_mode};
use crate::store::disk::free_bytes;

/// Set-group-ID and group write permission, which mark a folder that its group is meant to share.
const SHARED_BY_GROUP: u32 = 0o2020;

pub struct Folder {
    pub path: PathBuf,
    pub is_temporary: bool,
}

/// A permission mask with all bits for the owner, and for the group and others only if `mode` lets
/// them write. A cluster's processes may run as different users, but all of them write, so nobody
/// needs to read only.
fn writers_mask(mode: u32) -> u32 {
    OWNER | ((mode & 0o022) / 2 * 0o7)
}

impl Folder {
    fn create(&self) -> io::Result<()> {
        let volume = self.path.parent().expect("it is named after the installation");
        permissions::create_folder(volume)?;
        fs::create_dir_all(&self.path)?;
        let of_volume = mode_of(volume)?;
        let group = if of_volume & SHARED_BY_GROUP == SHARED_BY_GROUP { 0o070 } else { 0 };
        let mode = (mode_of(&self.path)? | group) & writers_mask(of_volume);
        // This fails on a file system without modes, which `restrict` then reports.
        let _ = set_mode(&self.path, mode & writers_mask(mode));
        let above = self.path.ancestors().skip(1).take(2);
        above.filter_map(|dir| File::open(dir).ok()).try_for_each(|dir| dir.sync_all())
    }
}

impl Storage for Folder {
    fn free_bytes(&self) -> Option<u64> {
        free_bytes(&self.path)
    }

    fn restrict(&self, is_shared: bool) {
        let Ok(mode) = mode_of(&self.path) else { return };
        let allowed = if is_shared { writers_mask(mode) } else { OWNER };
        if mode & !allowed != 0 {
            let files = fs::read_dir(&self.path).into_iter().flatten().flatten();
            files.for_each(|file| permissions::restrict(&file.path(), allowed));
            permissions::restrict(&self.path, allowed);
        }
    }

    /// No row refers to the file until this has returned, so a half-written one is never read.
    fn put(&self, name: &str, _: u64, content: Content) -> io::Result<()> {
        // The folder is created only with the marker. If it is missing later, its volume is not
        // mounted, and creating it again would put objects on the wrong disk.
        if name == MARKER {
            self.create()?;
        }
        let mut write = || {
            let (path, mode) = (self.path.join(name), mode_of(&self.path)?);
            let mut file = BufWriter::new(permissions::file().truncate(true).open(&path)?);
            if mode & 0o022 != 0 {
                let _ = set_mode(&path, mode & writers_mask(mode) & 0o666);
            }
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
