//! Files and folders that are their owner's alone, whatever the umask.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use tempfile::TempDir;

/// The owner's bits of a mode, with the special ones.
pub const OWNER: u32 = 0o7700;
const STICKY: u32 = 0o1000;

/// With any that are missing above it.
pub fn create_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

pub fn temporary_folder(within: &Path) -> io::Result<TempDir> {
    let private = Permissions::from_mode(0o700);
    tempfile::Builder::new().prefix("nmf-").permissions(private).tempdir_in(within)
}

/// Opens a file for reading and writing, and creates it if need be.
pub fn file() -> OpenOptions {
    let mut options = File::options();
    options.read(true).write(true).create(true).mode(0o600);
    options
}

pub fn mode_of(path: &Path) -> io::Result<u32> {
    Ok(fs::metadata(path)?.mode() & 0o7777)
}

/// Only its owner can change a mode, so one that is right already is left alone.
pub fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    match mode_of(path)? == mode {
        true => Ok(()),
        false => fs::set_permissions(path, Permissions::from_mode(mode)),
    }
}

/// Takes away all but the `allowed` bits. A sticky folder, such as /tmp, is meant for everybody.
pub fn restrict(path: &Path, allowed: u32) {
    let Some(mode) = mode_of(path).ok().filter(|mode| mode & STICKY == 0) else { return };
    // Some file systems have no modes, and their data must still open.
    if let Err(error) = set_mode(path, mode & allowed) {
        tracing::warn!(path = %path.display(), %error, "other users cannot be kept out");
    }
}
