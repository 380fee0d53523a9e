//! Holds an owner to its limits, once a change has added what it will.

use super::change::Change;
use super::error::{Result, StoreError};
use super::owner::{Owner, Quota};
use super::rows::column;
use super::statement::sql;

/// Up to here, a few jobs too many would matter more than submitting side by side does.
const SHORT_QUEUE: u64 = 10_000;

impl Change<'_> {
    /// `new_job` is the `seq` of the job that has been added, if one has.
    pub(super) async fn check_quota(&mut self, new_job: Option<i64>) -> Result<()> {
        let Owner { ref id, quota: Quota { queued_jobs, stored_bytes }, .. } = self.store.owner;
        let queue = new_job.zip(queued_jobs);
        let is_exact = stored_bytes.is_some() || queue.is_some_and(|(_, most)| most <= SHORT_QUEUE);
        if is_exact && self.store.db.is_postgres() {
            // Else two changes would each count without the other.
            self.run(sql("SELECT 1 FROM pg_advisory_xact_lock(hashtext($1))").bind(id)).await?;
        }
        if let Some((seq, most)) = queue {
            let first = "SELECT min(seq) FROM jobs WHERE owner = $1 AND status = 'queued'";
            let count = "SELECT count(*) FROM jobs WHERE owner = $1 AND status = 'queued'";
            // Counting takes as long as the queue is, so it waits until that many may be ahead.
            let may_be_full = most <= SHORT_QUEUE || seq as u64 - self.number(first).await? >= most;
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

    async fn number(&mut self, of_owner: &'static str) -> Result<u64> {
        let query = sql(of_owner).bind(&self.store.owner.id);
        Ok(column::<i64>(self.run(query).await?)?[0] as u64)
    }
}
