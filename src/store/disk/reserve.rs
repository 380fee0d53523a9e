//! A file that holds room on SQLite's disk. Even a deletion must be written before it frees
//! anything, and anybody may have filled the disk.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::free_space::free_bytes;
use super::names::{LOG, RESERVE};
use crate::permissions;
use crate::store::database::LOG_BYTES;

/// Enough to move SQLite's log into the database, and as much again for the change itself.
const BYTES: u64 = 2 * LOG_BYTES;
/// New work is refused with less room than this, which is left for the results of the old.
pub const LEAST_FREE: u64 = 1 << 20;
const SMALL_CHANGE: u64 = 256 << 10;

#[derive(Clone)]
pub struct Reserve(PathBuf);

/// The right to use the room, which is filled again when this is dropped. Only one is out at a time, among all processes.
pub struct Loan {
    file: File,
    log: PathBuf,
}

impl Reserve {
    pub fn new(data_dir: &Path) -> Self {
        Self(data_dir.join(RESERVE))
    }

    pub fn is_whole(&self) -> bool {
        size_of_file(&self.0) >= BYTES
    }

    /// For new work. What is in SQLite's log will need its room a second time.
    pub fn has_room_beside(&self) -> bool {
        let needed = LEAST_FREE + size_of_file(&self.0.with_file_name(LOG));
        free_bytes(&self.0).is_none_or(|free| free >= needed)
    }

    /// As far as there is room, unless it is lent. Says whether it is whole.
    pub fn refill(&self) -> bool {
        if let Ok(file) = permissions::file().open(&self.0)
            && file.try_lock().is_ok()
        {
            drop(self.loan(file));
        }
        self.is_whole()
    }

    /// Blocks until any other loan has ended.
    pub fn lend(&self) -> io::Result<Loan> {
        let file = permissions::file().open(&self.0)?;
        file.lock().map(|()| self.loan(file))
    }

    fn loan(&self, file: File) -> Loan {
        Loan { file, log: self.0.with_file_name(LOG) }
    }
}

impl Loan {
    /// Another program may take what is free, so this is no more than most changes need.
    pub fn free_a_little(&self) -> io::Result<()> {
        let needed = SMALL_CHANGE + size_of_file(&self.log);
        self.file.set_len(self.file.metadata()?.len().saturating_sub(needed))
    }

    pub fn free_all(&self) -> io::Result<()> {
        self.file.set_len(0)
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        // What does not fit now is taken when there is room again.
        let _ = self.file.seek(SeekFrom::End(0)).and_then(|held| {
            io::copy(&mut io::repeat(0).take(BYTES.saturating_sub(held)), &mut self.file)
        });
        // A child process that is just starting may hold the file open too.
        let _ = self.file.unlock();
    }
}

fn size_of_file(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |file| file.len())
}
