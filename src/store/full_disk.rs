//! What is refused when SQLite's disk is full, and how deleting and cancelling still work then.

use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use sqlx::{query, query_scalar};

use super::blocking::blocking;
use super::database::Flush;
use super::disk::{LEAST_FREE, Reserve};
use super::error::{Result, StoreError};
use super::handle::Store;

/// An object that was being written may take the reserve's room, until it fails and is removed.
const TRIES: u32 = 3;
const BETWEEN_TRIES: Duration = Duration::from_millis(50);

/// Each deletes up to $3 rows of the runs of the job $1, other than the run $2.
const ROWS_OF_RUNS: [&str; 3] = [
    "DELETE FROM tasks WHERE seq IN
         (SELECT seq FROM tasks WHERE job_id = $1 AND number <> $2 LIMIT $3) RETURNING ''",
    "DELETE FROM trace_batches WHERE rowid IN
         (SELECT rowid FROM trace_batches WHERE job_id = $1 AND run <> $2 LIMIT $3) RETURNING ''",
    "DELETE FROM job_matrices WHERE job_id = $1 AND role IN (SELECT role FROM job_matrices
         WHERE job_id = $1 AND role LIKE '_/%' AND role NOT LIKE '_/' || $2 LIMIT $3)
     RETURNING matrix_id",
];

/// The same for the runs that have not begun.
const WAITING_RUNS: &str = "DELETE FROM tasks WHERE seq IN
     (SELECT seq FROM tasks WHERE job_id = $1 AND number <> $2 AND state = 'queued'
         AND outcome IS NULL AND number < (SELECT runs FROM jobs WHERE id = $1) LIMIT $3) RETURNING ''";

fn disk_full() -> StoreError {
    io::Error::from(ErrorKind::StorageFull).into()
}

impl Store {
    /// For new work.
    pub async fn check_room(&self) -> Result<()> {
        let Some(reserve) = &self.home.reserve else { return Ok(()) };
        if !reserve.is_whole() || !reserve.has_room_beside() {
            self.db.empty_log().await;
            self.check_reserve().await?;
        }
        reserve.has_room_beside().then_some(()).ok_or_else(disk_full)
    }

    /// For results. Room that comes free goes to the reserve first.
    pub(super) async fn check_reserve(&self) -> Result<()> {
        let short = self.home.reserve.as_ref().filter(|reserve| !reserve.is_whole());
        let Some(reserve) = short.cloned() else { return Ok(()) };
        blocking(move || Ok(reserve.refill())).await?.then_some(()).ok_or_else(disk_full)
    }

    /// For a result that goes into its row, and has waited for its turn while the reserve was lent.
    pub(super) fn check_reserve_is_whole(&self) -> Result<()> {
        self.home.reserve.as_ref().is_none_or(Reserve::is_whole).then_some(()).ok_or_else(disk_full)
    }

    /// For a checkpoint that has been written. Checkpoints that left no room for a result of their
    /// size would keep their own runs from ever ending.
    pub(super) async fn check_room_for_result(&self, bytes: u64) -> Result<()> {
        let free = self.objects.run(|objects| Ok(objects.free_bytes())).await?;
        free.is_none_or(|free| free >= bytes + LEAST_FREE).then_some(()).ok_or_else(disk_full)
    }

    /// Makes a `change` that stores nothing new, in the reserve's room if there is no other.
    pub(super) async fn with_reserve<T, F: Future<Output = Result<T>>>(
        &self,
        change: impl Fn() -> F,
    ) -> Result<T> {
        let mut outcome = change().await;
        let Some(reserve) = self.reserve_after(&outcome).cloned() else { return outcome };
        let loan = blocking(move || reserve.lend()).await?;
        // The loan before may have made room.
        outcome = change().await;
        for tries in 0..TRIES {
            if self.reserve_after(&outcome).is_none() {
                break;
            } else if tries == 0 {
                loan.free_a_little()?;
            } else {
                tokio::time::sleep(BETWEEN_TRIES * (tries - 1)).await;
                loan.free_all()?;
            }
            // First, since a change that fails keeps its room in the log until that is emptied.
            self.db.empty_log().await;
            outcome = change().await;
            self.db.empty_log().await;
        }
        blocking(move || {
            drop(loan);
            Ok(())
        })
        .await?;
        outcome
    }

    /// The same for a change that ends or deletes the job `id`. SQLite writes as much as it deletes,
    /// so if even that room is too little, the runs go first, other than the one that is `served`.
    pub(super) async fn dropping_runs<T, F: Future<Output = Result<T>>>(
        &self,
        id: &str,
        served: impl Fn() -> Option<i64>,
        change: impl Fn() -> F,
    ) -> Result<T> {
        self.dropping(&ROWS_OF_RUNS, id, served, change).await
    }

    /// The same for a change that cancels it.
    pub(super) async fn dropping_waiting_runs<T, F: Future<Output = Result<T>>>(
        &self,
        id: &str,
        change: impl Fn() -> F,
    ) -> Result<T> {
        self.dropping(&[WAITING_RUNS], id, || None, change).await
    }

    async fn dropping<T, F: Future<Output = Result<T>>>(
        &self,
        deletions: &[&'static str],
        id: &str,
        served: impl Fn() -> Option<i64>,
        change: impl Fn() -> F,
    ) -> Result<T> {
        let outcome = self.with_reserve(&change).await;
        if self.reserve_after(&outcome).is_none() {
            return outcome;
        }
        for &rows in deletions {
            let mut most = 1024;
            while most > 0 {
                match self.with_reserve(|| self.drop_some(rows, id, served(), most)).await {
                    Ok(0) => break,
                    Err(error) if error.is_disk_full() => most /= 4,
                    dropped => drop(dropped?),
                }
            }
        }
        self.with_reserve(change).await
    }

    fn reserve_after<T>(&self, outcome: &Result<T>) -> Option<&Reserve> {
        self.home.reserve.as_ref().filter(|_| outcome.as_ref().is_err_and(StoreError::is_disk_full))
    }

    async fn drop_some(
        &self,
        rows: &'static str,
        id: &str,
        served: Option<i64>,
        most: i64,
    ) -> Result<usize> {
        let locked = self.change_job(id, Flush::Now).await?;
        let Some((mut change, _)) = locked.filter(|(_, job)| self.owner.sees(&job.owner)) else {
            return Ok(0);
        };
        // So that the job still ends if this process dies halfway.
        let cancel = "UPDATE jobs SET cancel_requested = 1 WHERE id = $1 AND finished_at IS NULL";
        query(cancel).bind(id).execute(&mut change.tx).await?;
        let count = change
            .release(query_scalar(rows).bind(id).bind(served.unwrap_or(-1)).bind(most))
            .await?;
        change.commit().await.map(|()| count)
    }

    /// SQLite overwrites deleted rows, but its log has them until it is emptied.
    pub(super) async fn erase_deleted(&self) {
        self.home.log_holds_deleted.fetch_or(!self.db.empty_log().await, Relaxed);
    }

    /// A long reader, such as a backup, keeps the log from being emptied for a while.
    pub async fn finish_erasing(&self) {
        if self.home.log_holds_deleted.swap(false, Relaxed) {
            self.erase_deleted().await;
        }
    }
}
