//! The data directory of a running process.

use std::fs::{self, File};
use std::path::PathBuf;

/// New work is refused with less room than this, which is kept for results and deletions.
const RESERVED_BYTES: u64 = 2 << 20;

/// The data directory, while a process uses it.
pub(super) struct Home {
    pub scratch: PathBuf,
    /// Whether no other process had the database open when this one opened it.
    pub alone: bool,
    /// With `alone`, the objects that were stored then. None of them can be awaiting its row.
    pub inherited: std::sync::Mutex<Vec<String>>,
    pub _shared_lock: File,
}

impl Home {
    /// What is in SQLite's log will need its room a second time.
    pub fn has_room(&self) -> bool {
        let log =
            fs::metadata(self.scratch.with_file_name("nmf.sqlite-wal")).map_or(0, |log| log.len());
        rustix::fs::statvfs(&self.scratch).map_or(true, |disk| {
            disk.f_bavail.saturating_mul(disk.f_frsize) >= RESERVED_BYTES + log
        })
    }
}
