//! What a worker reads and writes while it holds a claim. Every write checks the claim's token in
//! its transaction, and does nothing if the task has since been given another.

use std::time::Duration;

use sqlx::{query, query_as, query_scalar};

use super::claims::Claim;
use super::ending::Ending;
use crate::factorize::{Cost, ResumePoint, TracePoint};
use crate::store::change::Change;
use crate::store::database::{Flush, LockWait};
use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::job_record::JobRecord;
use crate::store::matrices::{MatrixInfo, Staged};
use crate::store::values::json;

/// How long a checkpoint waits for the job's lock. It is short, because the run reports no progress
/// meanwhile, and a skipped checkpoint is soon followed by another.
const CHECKPOINT_LOCK_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Debug, PartialEq)]
pub enum LeaseStatus {
    Held,
    Cancelled,
    /// The job has been deleted or has failed, or the task has gone to another worker.
    Lost,
}

impl Store {
    pub async fn lease_status(&self, claim: &Claim) -> Result<LeaseStatus> {
        let cancel_requested: Option<i64> = query_scalar(
            "SELECT cancel_requested FROM tasks JOIN jobs ON id = job_id
             WHERE job_id = $1 AND number = $2 AND token = $3",
        )
        .bind(&claim.job.id)
        .bind(claim.number)
        .bind(&claim.token)
        .fetch_optional(&self.db.lookups)
        .await?;
        Ok(match cancel_requested {
            None => LeaseStatus::Lost,
            Some(0) => LeaseStatus::Held,
            Some(_) => LeaseStatus::Cancelled,
        })
    }

    /// Begins a change with the job locked and the lease renewed. Returns `None` if the claim no
    /// longer holds.
    pub(in crate::store) async fn change_as_claimant(
        &self,
        claim: &Claim,
        flush: Flush,
    ) -> Result<Option<(Change<'_>, JobRecord)>> {
        self.change_as_claimant_within(&LockWait::begin(), claim, flush).await
    }

    async fn change_as_claimant_within(
        &self,
        wait: &LockWait,
        claim: &Claim,
        flush: Flush,
    ) -> Result<Option<(Change<'_>, JobRecord)>> {
        while let Some((mut change, job)) =
            self.change_job_within(wait, &claim.job.id, flush).await?
        {
            if change.renew(claim, false, None).await? {
                return Ok(Some((change, job)));
            }
            drop(change);
            if self.lease_status(claim).await? == LeaseStatus::Lost {
                break;
            }
            wait.pause().await?;
        }
        Ok(None)
    }

    /// Extends the lease. This does not take the job's lock, which a frozen worker might hold.
    /// `proven` says that the task has run for so long that it cannot have caused its earlier
    /// crashes, which are then forgotten.
    pub async fn renew(&self, claim: &Claim, proven: bool) -> Result<()> {
        let mut change = self.change_with(Flush::Later).await?;
        change.renew(claim, proven, None).await?;
        change.commit().await
    }

    /// Adds points to the run's trace, and makes the last one its progress. Returns false if
    /// nothing was recorded, because the claim no longer holds or the task is locked.
    pub async fn report(&self, claim: &Claim, points: &[TracePoint]) -> Result<bool> {
        self.check_reserve().await?;
        let mut change = self.change_with(Flush::Later).await?;
        if !change.renew(claim, false, points.last().map(json)).await? {
            return Ok(false);
        }
        change.add_batch(&claim.job.id, claim.number, points).await?;
        change.commit().await.map(|()| true)
    }

    /// Saves a run's factors, so that it can resume from them. `points` are the trace points before
    /// `resume_point` that have not been recorded yet. `outcome` is JSON, and becomes the run's
    /// outcome if it is never resumed.
    pub async fn checkpoint(
        &self,
        claim: &Claim,
        points: &[TracePoint],
        resume_point: ResumePoint,
        outcome: &str,
        factors: [Staged; 2],
    ) -> Result<()> {
        self.check_room_for_result(factors.iter().map(Staged::stored_bytes).sum()).await?;
        let wait = LockWait::within(CHECKPOINT_LOCK_TIMEOUT);
        let Some((mut change, job)) =
            self.change_as_claimant_within(&wait, claim, Flush::Now).await?
        else {
            return Ok(());
        };
        query("UPDATE tasks SET checkpoint = $3, outcome = $4 WHERE job_id = $1 AND number = $2")
            .bind(&job.id)
            .bind(claim.number)
            .bind(json(&resume_point))
            .bind(outcome)
            .execute(&mut change.tx)
            .await?;
        change.renew(claim, false, points.last().map(json)).await?;
        change.add_batch(&job.id, claim.number, points).await?;
        change.copy_progress_to_job(&job.id, claim.number).await?;
        change.attach(&job, Some(claim.number), &factors).await?;
        change.commit().await
    }

    /// Puts the task back in the queue, without counting a crash.
    pub async fn release(&self, claim: &Claim) -> Result<()> {
        self.with_reserve(|| self.requeue(claim)).await
    }

    async fn requeue(&self, claim: &Claim) -> Result<()> {
        let Some((mut change, job)) = self.change_as_claimant(claim, Flush::Now).await? else {
            return Ok(());
        };
        query(
            "UPDATE tasks SET state = 'queued', token = NULL, lease_until = NULL
             WHERE job_id = $1 AND number = $2",
        )
        .bind(&job.id)
        .bind(claim.number)
        .execute(&mut change.tx)
        .await?;
        change.copy_progress_to_job(&job.id, claim.number).await?;
        change.after_requeue(&job).await?;
        change.commit().await
    }

    /// Records the end of one of a job's several runs. `outcome` is JSON. With `out_of_time`, the
    /// job's queued runs are not started any more. Returns false if the claim no longer holds.
    pub async fn finish_run(
        &self,
        claim: &Claim,
        points: &[TracePoint],
        outcome: &str,
        factors: Option<[Staged; 2]>,
        out_of_time: bool,
    ) -> Result<bool> {
        // If a power cut loses this commit, the run is repeated from its checkpoint, which must
        // then still exist. The commit removes a checkpoint's objects, so it may go unflushed only
        // if the factors are small enough to be kept in rows.
        let removes_no_object =
            factors.as_ref().is_some_and(|factors| factors.iter().all(Staged::is_inline));
        let flush = if removes_no_object { Flush::Later } else { Flush::Now };
        let Some((mut change, job)) = self.change_as_claimant(claim, flush).await? else {
            return Ok(false);
        };
        query(
            "UPDATE tasks SET state = 'done', token = NULL, lease_until = NULL, outcome = $3
             WHERE job_id = $1 AND number = $2",
        )
        .bind(&job.id)
        .bind(claim.number)
        .bind(outcome)
        .execute(&mut change.tx)
        .await?;
        query("UPDATE jobs SET runs_finished = runs_finished + 1 WHERE id = $1")
            .bind(&job.id)
            .execute(&mut change.tx)
            .await?;
        change.add_trace(&job.id, claim.number, points).await?;
        if out_of_time {
            change.end_queued_runs(&job).await?;
        }
        change.conclude_if_done(&job).await?;
        if let Some(factors) = &factors {
            change.attach(&job, Some(claim.number), factors).await?;
        }
        change.commit().await.map(|()| true)
    }

    /// Ends the task that concludes a round, and queues `count` further runs. `rounds` is the JSON
    /// from which a worker learns what each run is to do.
    pub async fn begin_round(
        &self,
        claim: &Claim,
        rounds: &str,
        count: usize,
        cost: Cost,
    ) -> Result<()> {
        let Some((mut change, job)) = self.change_as_claimant(claim, Flush::Now).await? else {
            return Ok(());
        };
        query("DELETE FROM tasks WHERE job_id = $1 AND number = $2")
            .bind(&job.id)
            .bind(claim.number)
            .execute(&mut change.tx)
            .await?;
        // If the job was cancelled meanwhile, no runs are added. `conclude_if_done` then queues a
        // new concluding task, which ends the job.
        if !job.cancel_requested {
            let runs = job.runs + count as i64;
            query("UPDATE jobs SET rounds = $2, runs = $3, memory_to_end = $4 WHERE id = $1")
                .bind(&job.id)
                .bind(rounds)
                .bind(runs)
                .bind(cost.bytes_to_conclude as i64)
                .execute(&mut change.tx)
                .await?;
            change.queue_runs(&job, job.runs..runs, cost).await?;
        }
        change.conclude_if_done(&job).await?;
        change.commit().await
    }

    /// The role and the description of each of the job's inputs, including any that a client has
    /// deleted.
    pub async fn inputs(&self, job_id: &str) -> Result<Vec<(String, MatrixInfo)>> {
        let inputs: Vec<(String, String)> = query_as(
            "SELECT role, info FROM job_matrices JOIN matrices ON id = matrix_id
             WHERE job_id = $1 AND role NOT LIKE '_/%'",
        )
        .bind(job_id)
        .fetch_all(&self.db.lookups)
        .await?;
        inputs.into_iter().map(|(role, info)| Ok((role, serde_json::from_str(&info)?))).collect()
    }

    /// Ends the job, if the claim still holds.
    pub async fn finish(&self, claim: &Claim, mut ending: Ending) -> Result<()> {
        let Some((mut change, job)) = self.change_as_claimant(claim, Flush::Now).await? else {
            return Ok(());
        };
        change.end_job(&job, &mut ending).await?;
        change.commit().await
    }

    /// The number and the outcome of each run that is done, in order.
    pub async fn outcomes(&self, claim: &Claim) -> Result<Vec<(i64, String)>> {
        let outcomes = query_as(
            "SELECT number, outcome FROM tasks
             WHERE job_id = $1 AND state = 'done' ORDER BY number",
        );
        Ok(outcomes.bind(&claim.job.id).fetch_all(&self.db.scans).await?)
    }
}

impl Change<'_> {
    /// Extends the lease. Returns false if the claim no longer holds, or if another change has the
    /// task locked.
    ///
    /// The same statement sets `progress`. A second update of the task in one transaction would
    /// make PostgreSQL check its foreign key, which locks the job's row.
    pub async fn renew(
        &mut self,
        claim: &Claim,
        proven: bool,
        progress: Option<String>,
    ) -> Result<bool> {
        let renewed = query(
            "UPDATE tasks SET lease_until = now_ms() + $4, crashes = crashes * $5,
                 progress = coalesce($6, progress)
             WHERE seq = (SELECT seq FROM tasks
                 WHERE job_id = $1 AND number = $2 AND token = $3 FOR UPDATE SKIP LOCKED)",
        )
        .bind(&claim.job.id)
        .bind(claim.number)
        .bind(&claim.token)
        .bind(self.store.lease.as_millis() as i64)
        .bind(i64::from(!proven))
        .bind(progress)
        .execute(&mut self.tx)
        .await?;
        Ok(renewed.rows_affected() > 0)
    }
}
