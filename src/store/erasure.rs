//! Makes sure that nothing of a deleted job or matrix stays in SQLite's files.

use std::sync::atomic::Ordering::Relaxed;

use super::handle::Store;

impl Store {
    /// SQLite overwrites deleted rows in the database file, but its log keeps copies of them until
    /// it is emptied.
    pub(super) async fn erase_deleted(&self) {
        self.data_dir.log_holds_deleted.fetch_or(!self.db.empty_log().await, Relaxed);
    }

    /// Repeats [`Self::erase_deleted`] if that has failed. A long reader, such as a backup, keeps
    /// the log from being emptied until it ends.
    pub async fn finish_erasing(&self) {
        if self.data_dir.log_holds_deleted.swap(false, Relaxed) {
            self.erase_deleted().await;
        }
    }
}
