//! What a place for objects must do.

use std::fs::File;
use std::io::{self, Read, Write};
use std::time::Duration;

/// An object that says whose storage this is, and that it is there.
pub const MARKER: &str = "installation";

pub type Content<'a> = &'a mut dyn FnMut(&mut dyn Write) -> io::Result<()>;

/// Every method blocks.
pub trait Storage: Send + Sync {
    /// Leaves nothing behind if it fails. `rough_size` may be off by a half.
    fn put(&self, name: &str, rough_size: u64, content: Content) -> io::Result<()>;

    /// An object, and its size.
    fn get(&self, name: &str) -> io::Result<(Box<dyn Read>, u64)>;

    /// Its bytes from `offset` on.
    fn get_from(&self, name: &str, offset: u64) -> io::Result<Box<dyn Read>>;

    /// An object that is a file already.
    fn file(&self, _name: &str) -> Option<File> {
        None
    }

    /// `None` if it has no known end.
    fn free_bytes(&self) -> Option<u64> {
        None
    }

    /// Shuts other users out, unless it `is_shared` and they may write to it.
    fn restrict(&self, _is_shared: bool) {}

    /// One that is not there is no failure.
    fn delete(&self, names: &[String]) -> io::Result<()>;

    /// Every object, and its age.
    fn ages(&self) -> io::Result<Vec<(String, Duration)>>;
}
