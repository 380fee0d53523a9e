//! A file of zeros that holds some space on SQLite's disk in reserve. SQLite must write a deletion
//! to its log before that frees anything, so on a full disk nothing could be deleted otherwise. Any
//! program may fill the disk, so the space must really be taken.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::free_space::free_bytes;
use super::names::{LOG, RESERVE};
use crate::permissions;
use crate::store::database::LOG_BYTES;

/// Enough to copy SQLite's log into the database, and as much again for the change itself.
const BYTES: u64 = 2 * LOG_BYTES;
/// New work is refused when less than this is free, which leaves space for the results of the jobs
/// that have been accepted.
pub const MIN_FREE_BYTES: u64 = 1 << 20;
const SMALL_CHANGE: u64 = 256 << 10;

#[derive(Clone)]
pub struct Reserve(PathBuf);

/// The right to shrink the reserve and use its space. Only one holder among all processes has it at
/// a time. Dropping it refills the reserve.
pub struct ReserveLock {
    file: File,
    log: PathBuf,
}

impl Reserve {
    pub fn new(data_dir: &Path) -> Self {
        Self(data_dir.join(RESERVE))
    }

    pub fn is_full_size(&self) -> bool {
        size_of_file(&self.0) >= BYTES
    }

    /// Whether enough is free, apart from the reserve, to accept new work. What is in SQLite's log
    /// will need as much space again when it is copied into the database.
    pub fn has_room_for_new_work(&self) -> bool {
        let needed = MIN_FREE_BYTES + size_of_file(&self.0.with_file_name(LOG));
        free_bytes(&self.0).is_none_or(|free| free >= needed)
    }

    /// Grows the file back as far as the free space allows, unless somebody is using the reserve.
    /// Returns whether it now has its full size.
    pub fn refill(&self) -> bool {
        if let Ok(file) = permissions::file().open(&self.0)
            && file.try_lock().is_ok()
        {
            drop(self.locked(file));
        }
        self.is_full_size()
    }

    /// Blocks until nobody else is using the reserve.
    pub fn lock(&self) -> io::Result<ReserveLock> {
        let file = permissions::file().open(&self.0)?;
        file.lock().map(|()| self.locked(file))
    }

    fn locked(&self, file: File) -> ReserveLock {
        ReserveLock { file, log: self.0.with_file_name(LOG) }
    }
}

impl ReserveLock {
    /// Frees only as much as most changes need, since another program may take whatever is freed.
    pub fn free_a_little(&self) -> io::Result<()> {
        let needed = SMALL_CHANGE + size_of_file(&self.log);
        self.file.set_len(self.file.metadata()?.len().saturating_sub(needed))
    }

    pub fn free_all(&self) -> io::Result<()> {
        self.file.set_len(0)
    }
}

impl Drop for ReserveLock {
    fn drop(&mut self) {
        // If the disk has no space for all of it now, a later `refill` adds the rest.
        let _ = self.file.seek(SeekFrom::End(0)).and_then(|held| {
            io::copy(&mut io::repeat(0).take(BYTES.saturating_sub(held)), &mut self.file)
        });
        // Closing the file might not unlock it, since a child process that is just starting can
        // have a copy of the descriptor.
        let _ = self.file.unlock();
    }
}

fn size_of_file(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |file| file.len())
}
