//! The interface that a folder and an S3 bucket share.

use std::fs::File;
use std::io::{self, Read, Write};
use std::time::Duration;

/// The name of a small object that every installation has. Finding it shows that the storage is the
/// right one, and is reachable.
pub const MARKER: &str = "installation";

pub type Content<'a> = &'a mut dyn FnMut(&mut dyn Write) -> io::Result<()>;

/// Every method blocks.
pub trait Storage: Send + Sync {
    /// Leaves nothing behind if it fails. `rough_size` may be off by a half.
    fn put(&self, name: &str, rough_size: u64, content: Content) -> io::Result<()>;

    /// Opens an object, and gives its size.
    fn get(&self, name: &str) -> io::Result<(Box<dyn Read>, u64)>;

    /// Opens an object at `offset`.
    fn get_from(&self, name: &str, offset: u64) -> io::Result<Box<dyn Read>>;

    /// The object's own file, if this storage keeps objects as files.
    fn file(&self, _name: &str) -> Option<File> {
        None
    }

    /// `None` if the storage has no known limit.
    fn free_bytes(&self) -> Option<u64> {
        None
    }

    /// Takes away other users' access. In a storage that `is_shared` among processes, those who may
    /// write to it keep theirs.
    fn restrict(&self, _is_shared: bool) {}

    /// An object that does not exist is not an error.
    fn delete(&self, names: &[String]) -> io::Result<()>;

    /// The name and the age of every object.
    fn ages(&self) -> io::Result<Vec<(String, Duration)>>;
}
