//! What the processes of an installation know of one another's GPUs, and the tasks that wait for one.

use super::claims::{Claim, signed};
use super::error::Result;
use super::handle::Store;
use super::sqlite::Flush;
use super::statement::sql;
use super::values::column;

impl Store {
    /// Says that a worker has a GPU with this much memory. That holds for the length of a lease.
    pub async fn report_gpu(&self, memory: u64) -> Result<()> {
        let mut change = self.change_with(Flush::Later).await?;
        let report = sql("UPDATE installation SET largest_gpu = $1, gpu_seen_at = now_ms()
             WHERE largest_gpu <= $1 OR gpu_seen_at <= now_ms() - $2");
        change.write(report.bind(signed(memory)).bind(self.lease.as_millis() as i64)).await?;
        change.commit().await
    }

    /// The memory of the largest GPU that any worker has.
    pub async fn largest_gpu(&self) -> Result<Option<u64>> {
        let query = sql("SELECT largest_gpu FROM installation WHERE gpu_seen_at > now_ms() - $1");
        let rows = self.db.read(query.bind(self.lease.as_millis() as i64)).await?;
        Ok(column::<i64>(rows)?.pop().map(|memory| memory as u64))
    }

    /// Whether any task waits that a GPU should take.
    pub async fn has_gpu_task(&self) -> Result<bool> {
        let query = sql("SELECT 1 FROM tasks WHERE state = 'queued' AND gpu_memory > 0 LIMIT 1");
        Ok(!self.db.read(query).await?.is_empty())
    }

    /// Leaves all runs of this round of the claim's job to the CPU, once they are next claimed.
    pub async fn move_to_cpu(&self, claim: &Claim) -> Result<()> {
        let Some((mut change, job)) = self.fenced(claim, Flush::Later).await? else {
            return Ok(());
        };
        let update = sql("UPDATE tasks SET gpu_memory = 0 WHERE job_id = $1 AND gpu_memory > 0");
        change.write(update.bind(&job.id)).await?;
        change.commit().await
    }
}
