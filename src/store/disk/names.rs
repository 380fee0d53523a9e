//! The names of the files and folders in a data directory.

pub const SQLITE: &str = "nmf.sqlite";
/// SQLite's write-ahead log.
pub const LOG: &str = "nmf.sqlite-wal";
pub const LOG_INDEX: &str = "nmf.sqlite-shm";
pub const SCRATCH: &str = "tmp";
pub const RESERVE: &str = "nmf.reserve";
/// A process holds an exclusive lock on this file while it opens the store.
pub const OPENING_LOCK: &str = "opening.lock";
/// Every process that has the store open holds a shared lock on this file.
pub const OPEN_LOCK: &str = "open.lock";
pub const OBJECTS: &str = "objects";
pub const API_KEY: &str = "api-key";

/// All that a data directory may hold.
pub const ENTRIES: [&str; 9] =
    [SQLITE, LOG, LOG_INDEX, SCRATCH, RESERVE, OPENING_LOCK, OPEN_LOCK, OBJECTS, API_KEY];
