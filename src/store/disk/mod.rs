//! The local data directory: its files, its free space, and the space that is held in reserve.

mod data_dir;
mod free_space;
mod names;
mod reserve;

pub use data_dir::DataDir;
pub use free_space::free_bytes;
pub use names::{
    API_KEY, ENTRIES, LOG, LOG_INDEX, OBJECTS, OPEN_LOCK, OPENING_LOCK, SCRATCH, SQLITE,
};
pub use reserve::{MIN_FREE_BYTES, Reserve, ReserveLock};
