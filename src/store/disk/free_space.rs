//! How much room a disk has.

use std::path::Path;

/// On the disk that holds this path.
pub fn free_bytes(path: &Path) -> Option<u64> {
    // Some mounts of other storage report no size at all.
    let disk = rustix::fs::statvfs(path).ok().filter(|disk| disk.f_blocks > 0);
    disk.map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}
