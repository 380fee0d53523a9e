//! What the store does when SQLite's disk is full. It refuses new work, and uses the reserve file's
//! space so that jobs can still be cancelled and deleted.

use std::io::{self, ErrorKind};
use std::time::Duration;

use sqlx::{query, query_scalar};

use super::blocking::blocking;
use super::database::Flush;
use super::disk::{MIN_FREE_BYTES, Reserve};
use super::error::{Result, StoreError};
use super::handle::Store;

/// How many times a change is retried in the freed space. Once may be too few: an object that is
/// being written can take that space, until that write fails and its file is removed.
const TRIES: u32 = 3;
const BETWEEN_TRIES: Duration = Duration::from_millis(50);

/// Each statement deletes up to $3 rows that belong to the runs of the job $1, except the run $2.
/// It returns a row for each: the id of a matrix that is released, or else an empty string.
const ROWS_OF_RUNS: [&str; 3] = [
    "DELETE FROM tasks WHERE seq IN
         (SELECT seq FROM tasks WHERE job_id = $1 AND number <> $2 LIMIT $3) RETURNING ''",
    "DELETE FROM trace_batches WHERE rowid IN
         (SELECT rowid FROM trace_batches WHERE job_id = $1 AND run <> $2 LIMIT $3) RETURNING ''",
    "DELETE FROM job_matrices WHERE job_id = $1 AND role IN (SELECT role FROM job_matrices
         WHERE job_id = $1 AND role LIKE '_/%' AND role NOT LIKE '_/' || $2 LIMIT $3)
     RETURNING matrix_id",
];

/// Like [`ROWS_OF_RUNS`], but only for the tasks of runs that have not begun.
const QUEUED_RUNS: &str = "DELETE FROM tasks WHERE seq IN
     (SELECT seq FROM tasks WHERE job_id = $1 AND number <> $2 AND state = 'queued'
         AND outcome IS NULL AND number < (SELECT runs FROM jobs WHERE id = $1) LIMIT $3) RETURNING ''";

fn disk_full() -> StoreError {
    io::Error::from(ErrorKind::StorageFull).into()
}

impl Store {
    /// Fails if the disk is too full to accept a new job or upload.
    pub async fn check_room(&self) -> Result<()> {
        let Some(reserve) = &self.data_dir.reserve else { return Ok(()) };
        if !reserve.is_full_size() || !reserve.has_room_for_new_work() {
            self.db.empty_log().await;
            self.check_reserve().await?;
        }
        reserve.has_room_for_new_work().then_some(()).ok_or_else(disk_full)
    }

    /// Fails if the reserve is too small and cannot be refilled. This is checked before a result is
    /// written, so that space which comes free goes to the reserve first.
    pub(super) async fn check_reserve(&self) -> Result<()> {
        let short = self.data_dir.reserve.as_ref().filter(|reserve| !reserve.is_full_size());
        let Some(reserve) = short.cloned() else { return Ok(()) };
        blocking(move || Ok(reserve.refill())).await?.then_some(()).ok_or_else(disk_full)
    }

    /// Repeats that check within a transaction, for a matrix that is kept in its row. The reserve
    /// may have been freed for a deletion while the change waited for the writer.
    pub(super) fn check_reserve_is_full_size(&self) -> Result<()> {
        self.data_dir
            .reserve
            .as_ref()
            .is_none_or(Reserve::is_full_size)
            .then_some(())
            .ok_or_else(disk_full)
    }

    /// Fails if a checkpoint that has just been written leaves no space for a result of the same
    /// size. Such a checkpoint would keep its own run from ever ending.
    pub(super) async fn check_room_for_result(&self, bytes: u64) -> Result<()> {
        let free = self.objects.run(|objects| Ok(objects.free_bytes())).await?;
        free.is_none_or(|free| free >= bytes + MIN_FREE_BYTES).then_some(()).ok_or_else(disk_full)
    }

    /// Runs `change`, and if the disk is full, frees the reserve's space and runs it again. This is
    /// only for changes that store nothing new.
    pub(super) async fn with_reserve<T, F: Future<Output = Result<T>>>(
        &self,
        change: impl Fn() -> F,
    ) -> Result<T> {
        let mut outcome = change().await;
        let Some(reserve) = self.reserve_if_full(&outcome).cloned() else { return outcome };
        let lock = blocking(move || reserve.lock()).await?;
        // Whoever used the reserve before may have freed enough space already.
        outcome = change().await;
        for tries in 0..TRIES {
            if self.reserve_if_full(&outcome).is_none() {
                break;
            } else if tries == 0 {
                lock.free_a_little()?;
            } else {
                tokio::time::sleep(BETWEEN_TRIES * (tries - 1)).await;
                lock.free_all()?;
            }
            // A failed change goes on taking space in the log, so the log is emptied before the
            // retry as well as after it.
            self.db.empty_log().await;
            outcome = change().await;
            self.db.empty_log().await;
        }
        blocking(move || {
            drop(lock);
            Ok(())
        })
        .await?;
        outcome
    }

    /// Like [`Self::with_reserve`], for a change that ends or deletes the job `id`. SQLite writes
    /// to its log as much as it deletes, so a job with many runs can need more than the reserve.
    /// The rows of its runs are then deleted first, a few at a time. The run that `served` names is
    /// kept, because it is the job's result.
    pub(super) async fn deleting_runs_if_full<T, F: Future<Output = Result<T>>>(
        &self,
        id: &str,
        served: impl Fn() -> Option<i64>,
        change: impl Fn() -> F,
    ) -> Result<T> {
        self.deleting_rows_if_full(&ROWS_OF_RUNS, id, served, change).await
    }

    /// Like [`Self::deleting_runs_if_full`], for a change that cancels the job. Only the runs that
    /// have not begun may be deleted.
    pub(super) async fn deleting_queued_runs_if_full<T, F: Future<Output = Result<T>>>(
        &self,
        id: &str,
        change: impl Fn() -> F,
    ) -> Result<T> {
        self.deleting_rows_if_full(&[QUEUED_RUNS], id, || None, change).await
    }

    async fn deleting_rows_if_full<T, F: Future<Output = Result<T>>>(
        &self,
        deletions: &[&'static str],
        id: &str,
        served: impl Fn() -> Option<i64>,
        change: impl Fn() -> F,
    ) -> Result<T> {
        let outcome = self.with_reserve(&change).await;
        if self.reserve_if_full(&outcome).is_none() {
            return outcome;
        }
        for &rows in deletions {
            let mut most = 1024;
            while most > 0 {
                match self.with_reserve(|| self.delete_some_rows(rows, id, served(), most)).await {
                    Ok(0) => break,
                    Err(error) if error.is_disk_full() => most /= 4,
                    dropped => drop(dropped?),
                }
            }
        }
        self.with_reserve(change).await
    }

    /// The reserve, if there is one and `outcome` has failed for lack of space.
    fn reserve_if_full<T>(&self, outcome: &Result<T>) -> Option<&Reserve> {
        self.data_dir
            .reserve
            .as_ref()
            .filter(|_| outcome.as_ref().is_err_and(StoreError::is_disk_full))
    }

    async fn delete_some_rows(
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
        // The job is marked as cancelled, so that it still ends if this process dies halfway.
        let cancel = "UPDATE jobs SET cancel_requested = 1 WHERE id = $1 AND finished_at IS NULL";
        query(cancel).bind(id).execute(&mut change.tx).await?;
        let count = change
            .release(query_scalar(rows).bind(id).bind(served.unwrap_or(-1)).bind(most))
            .await?;
        change.commit().await.map(|()| count)
    }
}
