//! An object that has been written, and whose row has not been committed yet.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::access::Objects;

/// An object is stored before its row. One that has no row after this long is an orphan, and is
/// removed.
pub const ORPHAN_AGE: Duration = Duration::from_secs(6 * 3600);

/// Dropping this removes the object, unless a row for it may have been committed.
pub struct PendingObject {
    objects: Objects,
    id: String,
    may_have_row: AtomicBool,
}

impl PendingObject {
    pub fn new(objects: Objects, id: String) -> Self {
        Self { objects, id, may_have_row: false.into() }
    }

    /// Returns the previous value.
    pub fn set_may_have_row(&self, may_have_row: bool) -> bool {
        self.may_have_row.swap(may_have_row, Relaxed)
    }
}

impl Drop for PendingObject {
    fn drop(&mut self) {
        if !*self.may_have_row.get_mut() && tokio::runtime::Handle::try_current().is_ok() {
            drop(self.objects.remove(vec![std::mem::take(&mut self.id)]));
        }
    }
}
