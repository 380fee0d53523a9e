//! The jobs whose end is still to be reported. What a callback holds is JSON here.

use std::time::Duration;

use super::error::Result;
use super::handle::Store;
use super::job_record::JobRecord;
use super::sqlite::Flush;
use super::statement::{Statement, sql};

pub struct DueCallback {
    pub job: JobRecord,
    pub origin: String,
    /// How long ago the job ended.
    pub age: Duration,
}

impl Store {
    /// Takes one that is due, unless its origin is `busy`. It is due again after `lease`, unless the
    /// try is recorded.
    pub async fn claim_callback(
        &self,
        lease: Duration,
        busy: &[String],
    ) -> Result<Option<DueCallback>> {
        let first_due = |before: Statement| {
            let due = before.then("SELECT seq FROM jobs WHERE callback_due_at <= now_ms()");
            let due = if busy.is_empty() {
                due
            } else {
                due.then_list(" AND callback_origin NOT IN ", busy)
            };
            due.then(" ORDER BY callback_due_at LIMIT 1")
        };
        if self.db.scan(first_due(sql(""))).await?.is_empty() {
            return Ok(None);
        }
        let mut change = self.change_with(Flush::Later).await?;
        let claim = sql("UPDATE jobs SET callback_due_at = now_ms() + $1 WHERE seq = (");
        let claim = first_due(claim.bind(lease.as_millis() as i64))
            .then(" FOR NO KEY UPDATE SKIP LOCKED) RETURNING *, now_ms() - finished_at AS age");
        let Some(row) = change.run(claim).await?.pop() else { return Ok(None) };
        change.commit().await?;
        Ok(Some(DueCallback {
            job: JobRecord::from_row(&row)?,
            origin: row.try_get("callback_origin")?,
            age: Duration::from_millis(row.try_get::<i64>("age")?.max(0) as u64),
        }))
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
