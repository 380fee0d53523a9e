//! The schedule of callbacks that are still to be sent. The store keeps a callback's state as JSON,
//! and does not look into it.

use std::time::Duration;

use sqlx::{Any, FromRow, QueryBuilder, Row, query};

use crate::store::database::{Flush, push_list};
use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::job_record::JobRecord;

pub struct DueCallback {
    pub job: JobRecord,
    pub origin: String,
    /// How long ago the job ended.
    pub age: Duration,
}

impl Store {
    /// Claims a callback that is due, other than those to the origins in `busy`. It becomes due
    /// again after `lease` unless the attempt is recorded, so a crash cannot lose it.
    pub async fn claim_callback(
        &self,
        lease: Duration,
        busy: &[String],
    ) -> Result<Option<DueCallback>> {
        // Usually none is due, and finding that out needs no write transaction.
        let mut due = QueryBuilder::default();
        push_first_due(&mut due, busy);
        if due.build().fetch_optional(&self.db.scans).await?.is_none() {
            return Ok(None);
        }
        let mut change = self.change_with(Flush::Later).await?;
        let mut claim = QueryBuilder::new("UPDATE jobs SET callback_due_at = now_ms() + ");
        claim.push_bind(lease.as_millis() as i64).push(" WHERE seq = (");
        push_first_due(&mut claim, busy);
        claim.push(" FOR NO KEY UPDATE SKIP LOCKED) RETURNING *, now_ms() - finished_at AS age");
        let Some(row) = claim.build().fetch_optional(&mut change.tx).await? else {
            return Ok(None);
        };
        change.commit().await?;
        Ok(Some(DueCallback {
            job: JobRecord::from_row(&row)?,
            origin: row.try_get("callback_origin")?,
            age: Duration::from_millis(row.try_get::<i64, _>("age")?.max(0) as u64),
        }))
    }

    /// Records an attempt, unless the callback has been claimed again since. `again_in` is the
    /// pause before the next attempt, or `None` if this was the last.
    pub async fn record_callback(
        &self,
        claimed: &JobRecord,
        callback: String,
        again_in: Option<Duration>,
    ) -> Result<()> {
        // If a power cut loses this commit, the callback is only sent once more.
        let Some((mut change, job)) = self.change_job(&claimed.id, Flush::Later).await? else {
            return Ok(());
        };
        if job.callback_due_at == claimed.callback_due_at {
            // A null pause makes the sum null, so that the callback is never due again.
            query("UPDATE jobs SET callback = $2, callback_due_at = now_ms() + $3 WHERE id = $1")
                .bind(&job.id)
                .bind(callback)
                .bind(again_in.map(|pause| pause.as_millis() as i64))
                .execute(&mut change.tx)
                .await?;
        }
        change.commit().await
    }

    /// Returns when a callback may be due.
    pub async fn callback_arrived(&self) {
        self.signals.callback_arrived().await;
    }
}

fn push_first_due(builder: &mut QueryBuilder<Any>, busy: &[String]) {
    builder.push("SELECT seq FROM jobs WHERE callback_due_at <= now_ms()");
    if !busy.is_empty() {
        push_list(builder.push(" AND callback_origin NOT IN "), busy);
    }
    builder.push(" ORDER BY callback_due_at LIMIT 1");
}
