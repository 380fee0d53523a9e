//! The jobs whose end is still to be reported. What a callback holds is JSON here.

use std::time::Duration;

use super::error::Result;
use super::handle::Store;
use super::record::JobRecord;
use super::sqlite::Flush;
use super::statement::sql;

impl Store {
    /// Takes a job whose callback is due. It is due again after `lease`, unless the try is recorded.
    /// Also returns how long ago it ended.
    pub async fn claim_callback(&self, lease: Duration) -> Result<Option<(JobRecord, Duration)>> {
        const DUE: &str = "SELECT seq FROM jobs WHERE callback_due_at <= now_ms() ORDER BY callback_due_at LIMIT 1";
        if self.db.read(sql(DUE)).await?.is_empty() {
            return Ok(None);
        }
        let mut change = self.change_with(Flush::Later).await?;
        let claim = sql("UPDATE jobs SET callback_due_at = now_ms() + $1 WHERE seq = (")
            .then(DUE)
            .then(" FOR NO KEY UPDATE SKIP LOCKED) RETURNING *, now_ms() - finished_at AS age");
        let Some(row) = change.run(claim.bind(lease.as_millis() as i64)).await?.pop() else {
            return Ok(None);
        };
        change.commit().await?;
        let age = Duration::from_millis(row.try_get::<i64>("age")?.max(0) as u64);
        Ok(Some((JobRecord::from_row(&row)?, age)))
    }

    /// Records a try, unless a later claim has taken over. Without `again_in` it was the last.
    pub async fn record_callback(
        &self,
        claimed: &JobRecord,
        callback: String,
        again_in: Option<Duration>,
    ) -> Result<()> {
        // One that a power cut loses is only made again.
        let Some((mut change, job)) = self.change_job(&claimed.id, Flush::Later).await? else {
            return Ok(());
        };
        if job.callback_due_at == claimed.callback_due_at {
            let update = sql("UPDATE jobs SET callback = $1, callback_due_at = ").bind(callback);
            let update = match again_in {
                Some(pause) => update.then_with("now_ms() + ", pause.as_millis() as i64),
                None => update.then("NULL"),
            };
            change.write(update.then_with(" WHERE id = ", &job.id)).await?;
        }
        change.commit().await
    }

    /// Returns when a callback may be due.
    pub async fn callback_arrived(&self) {
        self.signals.callback_arrived().await;
    }
}
