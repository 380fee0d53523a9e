//! What a running process keeps about its data directory.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

use super::reserve::Reserve;

pub struct DataDir {
    pub scratch: PathBuf,
    /// `None` on PostgreSQL, and for a temporary store.
    pub reserve: Option<Reserve>,
    /// The objects that existed when this process opened the database, if no other process had it
    /// open. None of them can still be waiting for its row, so any that has none can be swept at
    /// once.
    pub objects_at_open: Mutex<Vec<String>>,
    /// Whether SQLite's log may still hold rows that have been deleted.
    pub log_holds_deleted: AtomicBool,
    /// Shows other processes that the store is open, until it is dropped.
    pub _shared_lock: File,
}
