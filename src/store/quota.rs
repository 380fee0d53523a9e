//! Enforces an owner's limits. A change first inserts its rows and then counts, and is rolled back
//! if the owner is over a limit.

use sqlx::{query, query_scalar};

use super::change::Change;
use super::database::LockWait;
use super::error::{Result, StoreError};
use super::handle::Store;
use super::owner::{Owner, Quota};

/// A limit on queued jobs up to this size is enforced exactly, which makes an owner's submissions
/// wait for each other. With a larger limit they run concurrently, and may exceed it by a few jobs.
const MAX_EXACT_QUEUE_LIMIT: u64 = 10_000;

impl Store {
    /// Begins a change that adds to the owner's jobs or matrices.
    pub(super) async fn change_within_quota(&self) -> Result<Change<'_>> {
        let Owner { ref id, quota: Quota { queued_jobs, stored_bytes }, .. } = self.owner;
        let is_exact =
            stored_bytes.is_some() || queued_jobs.is_some_and(|most| most <= MAX_EXACT_QUEUE_LIMIT);
        let wait = LockWait::begin();
        loop {
            let mut change = self.change().await?;
            // Without this lock, two concurrent changes would each miss the other's rows when they
            // count. SQLite needs none, since it has only one writer.
            let lock = query("SELECT 1 WHERE pg_try_advisory_xact_lock(hashtext($1))").bind(id);
            if !is_exact
                || !self.db.is_postgres()
                || lock.fetch_optional(&mut change.tx).await?.is_some()
            {
                return Ok(change);
            }
            drop(change);
            wait.pause().await?;
        }
    }
}

impl Change<'_> {
    /// `new_job` is the `seq` of the job that has been added, if one has.
    pub(super) async fn check_quota(&mut self, new_job: Option<i64>) -> Result<()> {
        let Quota { queued_jobs, stored_bytes } = self.store.owner.quota;
        if let Some((seq, most)) = new_job.zip(queued_jobs) {
            let first = "SELECT min(seq) FROM jobs WHERE owner = $1 AND status = 'queued'";
            let count = "SELECT count(*) FROM jobs WHERE owner = $1 AND status = 'queued'";
            // Counting takes time in proportion to the queue. So under a large limit it is skipped
            // while the sequence numbers show that fewer jobs than that can be queued.
            let may_be_full =
                most <= MAX_EXACT_QUEUE_LIMIT || seq as u64 - self.number(first).await? >= most;
            if may_be_full && self.number(count).await? > most {
                return Err(StoreError::QueueFull { most });
            }
        }
        if let Some(most) = stored_bytes {
            let sum =
                "SELECT CAST(coalesce(sum(bytes), 0) AS BIGINT) FROM matrices WHERE owner = $1";
            let needed = self.number(sum).await?;
            if needed > most {
                return Err(StoreError::OverQuota { needed, most });
            }
        }
        Ok(())
    }

    /// Runs a query for one number, with the owner's id as its parameter.
    async fn number(&mut self, of_owner: &'static str) -> Result<u64> {
        let number = query_scalar::<_, i64>(of_owner).bind(&self.store.owner.id);
        Ok(number.fetch_one(&mut self.tx).await? as u64)
    }
}
