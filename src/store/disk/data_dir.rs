//! The data directory of a running process.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

use super::reserve::Reserve;

pub struct Home {
    pub scratch: PathBuf,
    /// Of a SQLite database that is meant to last.
    pub reserve: Option<Reserve>,
    /// The objects that were stored when this process opened the database, if no other had it open.
    /// None of them can be awaiting its row.
    pub inherited: Mutex<Vec<String>>,
    /// Whether SQLite's log may still hold rows that have been deleted.
    pub log_holds_deleted: AtomicBool,
    pub _shared_lock: File,
}
