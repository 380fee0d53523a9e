//! Files and folders that only their owner can access, whatever the umask is.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use tempfile::TempDir;

/// The owner's permission bits, together with setuid, setgid and the sticky bit.
pub const OWNER: u32 = 0o7700;
const STICKY: u32 = 0o1000;

/// Creates a private folder, and any parents that are missing.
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

/// Sets a file's mode unless it is right already. Only the owner may call chmod, so a needless call
/// could fail.
pub fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    match mode_of(path)? == mode {
        true => Ok(()),
        false => fs::set_permissions(path, Permissions::from_mode(mode)),
    }
}

/// Clears all permission bits except the `allowed` ones. A sticky folder, such as /tmp, is meant to
/// be shared and is left alone.
pub fn restrict(path: &Path, allowed: u32) {
    let Some(mode) = mode_of(path).ok().filter(|mode| mode & STICKY == 0) else { return };
    // This is only a warning, since some file systems have no modes and the service must still work
    // on them.
    if let Err(error) = set_mode(path, mode & allowed) {
        tracing::warn!(path = %path.display(), %error, "other users cannot be kept out");
    }
}
