//! Job rows, as the API creates, reads and ends them.

use sqlx::any::AnyRow;
use sqlx::{Any, FromRow, QueryBuilder, Row, query, query_as, query_scalar};

use crate::store::database::Flush;
use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::job_record::{JobRecord, SELECT_JOBS, Status};
use crate::store::owner::Owner;
use crate::store::queue::Work;
use crate::store::signals::Signal;
use crate::store::values::{Page, json, new_id};

#[derive(Clone)]
pub struct Idempotency {
    pub key: String,
    /// A hash of the request that came with the key.
    pub digest: String,
}

pub struct NewJob {
    pub name: Option<String>,
    pub work: Work,
    pub idempotency: Option<Idempotency>,
    /// The origin of the callback's URL, and the callback's state as JSON.
    pub callback: Option<(String, String)>,
}

/// Which jobs to list.
#[derive(Default)]
pub struct JobFilter {
    pub status: Option<Status>,
    pub name: Option<String>,
    /// The owner's name, and not its id.
    pub owner: Option<String>,
}

/// Counts over the jobs of all owners.
pub struct Totals {
    pub jobs: Vec<(Status, i64)>,
    pub queued_tasks: i64,
    /// How long the first job in the queue has waited.
    pub longest_wait_ms: i64,
}

impl Store {
    /// Queues a new job. If another job already has its idempotency key, returns that job instead.
    pub async fn insert_job(&self, job: NewJob) -> Result<JobRecord> {
        self.check_room().await?;
        let mut change = self.change_within_quota().await?;
        let key = job.idempotency.as_ref().map(|given| &given.key);
        let (origin, callback) = job.callback.clone().unzip();
        let inserted = query(
            "INSERT INTO jobs (id, owner, name, status, params, matrix, warnings, runs,
                 memory_to_end, idempotency_key, request_digest, callback_origin, callback,
                 created_at)
             VALUES ($1, $2, $3, 'queued', $4, $5, $6, $7, $8, $9, $10, $11, $12, now_ms())
             ON CONFLICT DO NOTHING RETURNING *",
        )
        .bind(new_id())
        .bind(&self.owner.id)
        .bind(&job.name)
        .bind(&job.work.params)
        .bind(json(&job.work.matrix))
        .bind(json(&job.work.warnings))
        .bind(job.work.runs as i64)
        .bind(job.work.cost.bytes_to_conclude as i64)
        .bind(key)
        .bind(job.idempotency.as_ref().map(|given| &given.digest))
        .bind(origin)
        .bind(callback)
        .fetch_optional(&mut change.tx)
        .await?;
        let Some(row) = inserted else {
            // The other job may be part of the same group commit, and then cannot be read until
            // this change has been committed too.
            change.commit().await?;
            let earlier = self.job_with_key(key.map_or("", String::as_str)).await?;
            return Ok(earlier.ok_or(sqlx::Error::RowNotFound)?);
        };
        let record = JobRecord::from_row(&row)?;
        change.add_inputs(&record, &job.work).await?;
        change.queue_runs(&record, 0..record.runs, job.work.cost).await?;
        change.check_quota(Some(row.try_get("seq")?)).await?;
        change.commit().await?;
        Ok(record)
    }

    pub async fn job(&self, id: &str) -> Result<Option<JobRecord>> {
        let mut select = QueryBuilder::new(SELECT_JOBS);
        select.push(" WHERE id = ").push_bind(id);
        let found: Option<JobRecord> =
            select.build_query_as().fetch_optional(&self.db.lookups).await?;
        Ok(found.filter(|job| self.owner.sees(&job.owner)))
    }

    pub async fn job_with_key(&self, key: &str) -> Result<Option<JobRecord>> {
        let mut select = QueryBuilder::new(SELECT_JOBS);
        select.push(" WHERE owner = ").push_bind(&self.owner.id);
        select.push(" AND idempotency_key = ").push_bind(key);
        Ok(select.build_query_as().fetch_optional(&self.db.lookups).await?)
    }

    pub async fn jobs(
        &self,
        filter: JobFilter,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Page<JobRecord>> {
        let mut page = self.page_of_jobs(SELECT_JOBS, &filter, before, limit);
        let rows = page.build().fetch_all(&self.db.scans).await?;
        Page::of(&rows, limit, |row| Ok(JobRecord::from_row(row)?))
    }

    /// How many bytes of text [`Self::jobs`] would read, so that memory can be reserved first.
    pub async fn bytes_of_jobs(
        &self,
        filter: &JobFilter,
        before: Option<i64>,
        limit: u32,
    ) -> Result<u64> {
        let sizes = "SELECT sum(bytes) FROM (SELECT 1000 + coalesce(octet_length(name), 0)
             + octet_length(params) + octet_length(matrix) + octet_length(warnings)
             + octet_length(rounds) + coalesce(octet_length(result), 0)
             + coalesce(octet_length(callback), 0) AS bytes FROM jobs";
        let mut sum = self.page_of_jobs(sizes, filter, before, limit);
        self.sum(sum.push(") AS page").build_query_scalar()).await
    }

    fn page_of_jobs(
        &self,
        select: &'static str,
        JobFilter { status, name, owner }: &JobFilter,
        before: Option<i64>,
        limit: u32,
    ) -> QueryBuilder<Any> {
        let mut page = QueryBuilder::new(select);
        page.push(" WHERE seq < ").push_bind(before.unwrap_or(i64::MAX));
        for owner in [self.owner.filter(), owner.as_deref().map(Owner::id_of)].into_iter().flatten()
        {
            page.push(" AND owner = ").push_bind(owner);
        }
        if let Some(status) = status {
            page.push(" AND status = ").push_bind(status.to_string());
        }
        if let Some(name) = name {
            page.push(" AND name = ").push_bind(name);
        }
        page.push(" ORDER BY seq DESC LIMIT ").push_bind(i64::from(limit) + 1);
        page
    }

    pub async fn bytes_of_survey(&self, job_id: &str) -> Result<u64> {
        let sum = query_scalar("SELECT sum(octet_length(survey)) FROM surveys WHERE job_id = $1");
        self.sum(sum.bind(job_id)).await
    }

    /// A job's survey of its ranks and runs, as JSON.
    pub async fn survey(&self, job_id: &str) -> Result<Option<String>> {
        let survey = query_scalar(
            "SELECT survey FROM surveys JOIN jobs ON id = job_id
             WHERE job_id = $1 AND owner = coalesce($2, owner)",
        );
        Ok(survey.bind(job_id).bind(self.owner.filter()).fetch_optional(&self.db.lookups).await?)
    }

    /// Cancels a job. It ends at once if none of its runs is running or has factors to keep, and
    /// otherwise a worker ends it.
    pub async fn cancel_job(&self, id: &str) -> Result<()> {
        self.deleting_queued_runs_if_full(id, || self.request_cancel(id)).await
    }

    async fn request_cancel(&self, id: &str) -> Result<()> {
        let locked = self.change_job(id, Flush::Now).await?;
        let Some((mut change, job)) = locked.filter(|(_, job)| self.owner.sees(&job.owner)) else {
            return Ok(());
        };
        if !job.status.is_final() {
            query("UPDATE jobs SET cancel_requested = 1 WHERE id = $1")
                .bind(id)
                .execute(&mut change.tx)
                .await?;
            change.end_queued_runs(&job).await?;
            change.conclude_if_done(&job).await?;
        }
        change.commit().await
    }

    /// Removes a job with its trace, and the matrices that only it uses. Returns false if there is
    /// no such job.
    pub async fn delete_job(&self, id: &str) -> Result<bool> {
        let found = self.deleting_runs_if_full(id, || None, || self.remove_job(id)).await?;
        if found {
            self.erase_deleted().await;
        }
        Ok(found)
    }

    pub(in crate::store) async fn remove_job(&self, id: &str) -> Result<bool> {
        let locked = self.change_job(id, Flush::Now).await?;
        let Some((mut change, _)) = locked.filter(|(_, job)| self.owner.sees(&job.owner)) else {
            return Ok(false);
        };
        // The tasks go first. A progress report locks only its task, and could otherwise add to the
        // trace after that has been deleted.
        for delete in
            ["DELETE FROM tasks WHERE job_id = $1", "DELETE FROM trace_batches WHERE job_id = $1"]
        {
            query(delete).bind(id).execute(&mut change.tx).await?;
        }
        let unlink = query_scalar("DELETE FROM job_matrices WHERE job_id = $1 RETURNING matrix_id");
        change.release(unlink.bind(id)).await?;
        query("DELETE FROM jobs WHERE id = $1").bind(id).execute(&mut change.tx).await?;
        change.signal(Signal::Job(id.to_owned()));
        change.commit().await.map(|()| true)
    }

    pub async fn totals(&self) -> Result<Totals> {
        let jobs = query("SELECT status, count(*) FROM jobs GROUP BY status")
            .try_map(|row: AnyRow| Ok((Status::from_column(row.try_get(0)?)?, row.try_get(1)?)))
            .fetch_all(&self.db.scans)
            .await?;
        let (queued_tasks, longest_wait_ms) = query_as(
            "SELECT (SELECT count(*) FROM tasks WHERE state = 'queued'),
                 coalesce((SELECT now_ms() - created_at FROM jobs
                     WHERE status = 'queued' ORDER BY seq LIMIT 1), 0)",
        )
        .fetch_one(&self.db.scans)
        .await?;
        Ok(Totals { jobs, queued_tasks, longest_wait_ms })
    }
}
