//! The free space on a disk.

use std::path::Path;

/// The bytes that are free on the disk that holds `path`, or `None` if that is not known.
pub fn free_bytes(path: &Path) -> Option<u64> {
    // Some file systems, such as mounts of remote storage, report a size of zero.
    let disk = rustix::fs::statvfs(path).ok().filter(|disk| disk.f_blocks > 0);
    disk.map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}
