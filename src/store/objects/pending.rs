//! An object that has been written, and waits for a row to name it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::access::Objects;

/// An object is stored before its row. One that has none after this long will never get one.
pub const ORPHAN_AGE: Duration = Duration::from_secs(6 * 3600);

/// Removes the object when it is dropped, unless a row may name it.
pub struct Pending {
    objects: Objects,
    id: String,
    may_be_named: AtomicBool,
}

impl Pending {
    pub fn new(objects: Objects, id: String) -> Self {
        Self { objects, id, may_be_named: false.into() }
    }

    /// Returns what held before.
    pub fn set_may_be_named(&self, may_be_named: bool) -> bool {
        self.may_be_named.swap(may_be_named, Relaxed)
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        if !*self.may_be_named.get_mut() && tokio::runtime::Handle::try_current().is_ok() {
            drop(self.objects.remove(vec![std::mem::take(&mut self.id)]));
        }
    }
}
