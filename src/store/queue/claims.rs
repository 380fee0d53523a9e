//! Which task a worker gets next, and its lease on it.

use std::time::Duration;

use sqlx::any::AnyRow;
use sqlx::{FromRow, QueryBuilder, Row, query};

use crate::factorize::ResumePoint;
use crate::store::change::Change;
use crate::store::database::Flush;
use crate::store::error::Result;
use crate::store::handle::Store;
use crate::store::job_record::JobRecord;
use crate::store::values::new_id;

/// A task whose lease has run out this often fails its job.
pub const MAX_CRASHES: i64 = 3;
/// How many times a claim tries a locked job before skipping it. A lock lasts only milliseconds,
/// unless the worker that holds it has frozen.
const TRIES_FOR_A_JOB: usize = 4;
const MAX_JOBS_SKIPPED: usize = 32;
/// When no worker has a GPU that is large enough, a task that needs one waits for this many lease
/// periods. Then a worker without a GPU claims it, and fails its job.
pub const LEASES_WITHOUT_GPU: u32 = 10;

/// What a worker is ready to take.
pub struct ClaimLimits {
    /// The worker's whole memory. A task that needs more is left to other workers.
    pub capacity: u64,
    /// The worker's free memory. If an owner's next task needs more, nothing is claimed, so that
    /// small tasks cannot starve a large one.
    pub free: u64,
    /// If given, the cheapest task is taken instead of the oldest, and only if it costs no more
    /// than this.
    pub max_cost: Option<u64>,
    /// Whether the worker may take a task that is a suspect. See [`Claim::is_suspect`].
    pub suspects: bool,
    /// The ids of jobs whose tasks are to be skipped.
    pub skipped_jobs: Vec<String>,
    pub hardware: Hardware,
}

/// The hardware on which a claimed task is to run.
#[derive(Clone, Copy)]
pub enum Hardware {
    /// The CPU does not take a task for a GPU if that fits in `largest_gpu`, the memory of this
    /// worker's largest GPU.
    Cpu {
        largest_gpu: u64,
    },
    Gpu {
        memory: u64,
    },
}

/// A lease on a task. A worker's writes count only while the task has this token.
#[derive(Clone, Debug)]
pub struct Claim {
    pub job: JobRecord,
    /// The number of the run. The task that concludes a round has the count of the runs so far.
    pub number: i64,
    pub token: String,
    pub checkpoint: Option<ResumePoint>,
    pub memory: u64,
    /// The whole job's estimated milliseconds.
    pub cost: u64,
    /// How long ago the job was first claimed.
    pub job_age: Duration,
    /// Whether this is the job's first claim.
    pub is_first: bool,
    crashes: i64,
}

impl Claim {
    /// Whether one more crash would fail the job. A process never runs two such tasks together,
    /// because if one of them crashed it, the other's job would fail too.
    pub fn is_suspect(&self) -> bool {
        self.crashes + 1 >= MAX_CRASHES
    }
}

/// A queued task. The change has locked both its row and its job's.
struct Task {
    row: AnyRow,
    memory: u64,
    is_first: bool,
}

enum NoTask {
    /// The owner has no queued task within the limits.
    NoneQueued,
    /// Another transaction has locked the job with this id.
    Locked(String),
}

impl Store {
    /// Claims the next task of the owner whose turn it is. Further tasks are claimed in the same
    /// commit for as long as `wants_more` returns true for the last one. While the object storage
    /// is failing, only jobs whose matrices are all kept in rows are considered.
    pub async fn claim(
        &self,
        mut limits: ClaimLimits,
        mut wants_more: impl FnMut(&Claim) -> bool,
    ) -> Result<Vec<Claim>> {
        let max_cost = saturating_i64(limits.max_cost.unwrap_or(u64::MAX));
        let (mut owners, mut claims) =
            (self.round_robin.waiting_owners(&self.db, max_cost).await?, Vec::new());
        let (mut change, mut next) = loop {
            let Some(owner) = owners.front() else { return Ok(claims) };
            match self.first_task(owner, &limits).await? {
                Some((change, task)) => break (change, Some(task)),
                None => owners.pop_front(),
            };
        };
        while let Some(task) = next.take().filter(|task| task.memory <= limits.free) {
            let claim = change.lease(task).await?;
            self.round_robin.record_claim(&owners[0]);
            owners.rotate_left(1);
            limits.free -= claim.memory;
            limits.suspects &= !claim.is_suspect();
            if wants_more(&claim) {
                let skipped_jobs = limits.skipped_jobs.concat();
                next = change.lock_next_task(&owners[0], &limits, &skipped_jobs).await?.ok();
            }
            claims.push(claim);
        }
        if !claims.is_empty() {
            change.commit().await?;
        }
        Ok(claims)
    }

    /// Claims further runs of the same job as `first`, to be fitted with it as one batch. `choose`
    /// gets the numbers of the queued runs in order, and returns those that it wants.
    pub async fn claim_for_batch(
        &self,
        first: &Claim,
        choose: impl FnOnce(Vec<i64>) -> Vec<i64>,
    ) -> Result<Vec<Claim>> {
        let mut change = self.change_with(Flush::Later).await?;
        if change.try_lock_job(&first.job.id).await?.is_none() {
            return Ok(Vec::new());
        }
        // A suspect never joins a batch, since another crash would count against all of its runs.
        let queued = query(
            "SELECT * FROM tasks WHERE job_id = $1 AND state = 'queued'
             AND crashes < $2 ORDER BY number LIMIT 1024 FOR UPDATE SKIP LOCKED",
        );
        let rows =
            queued.bind(&first.job.id).bind(MAX_CRASHES - 1).fetch_all(&mut change.tx).await?;
        let numbers =
            rows.iter().map(|row| row.try_get("number")).collect::<sqlx::Result<Vec<i64>>>()?;
        let (wanted, mut claims) = (choose(numbers.clone()), Vec::new());
        for (row, _) in rows.into_iter().zip(numbers).filter(|(_, number)| wanted.contains(number))
        {
            claims.push(change.lease(Task { row, memory: first.memory, is_first: false }).await?);
        }
        change.commit().await.map(|()| claims)
    }

    /// Finds the owner's next task, and returns it with the change that has locked it.
    async fn first_task(
        &self,
        owner: &str,
        limits: &ClaimLimits,
    ) -> Result<Option<(Change<'_>, Task)>> {
        let mut skipped_jobs = limits.skipped_jobs.concat();
        for tries in 1..=MAX_JOBS_SKIPPED * TRIES_FOR_A_JOB {
            // A claim need not be flushed, since a power cut that loses it ends its worker too.
            let mut change = self.change_with(Flush::Later).await?;
            let id = match change.lock_next_task(owner, limits, &skipped_jobs).await? {
                Ok(task) => return Ok(Some((change, task))),
                Err(NoTask::Locked(id)) => id,
                Err(NoTask::NoneQueued) => break,
            };
            drop(change);
            if tries % TRIES_FOR_A_JOB == 0 {
                skipped_jobs += &id;
            }
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        Ok(None)
    }
}

/// SQL's integers are signed, so `u64::MAX`, which stands for no limit, becomes `i64::MAX`.
pub fn saturating_i64(number: u64) -> i64 {
    number.min(i64::MAX as u64) as i64
}

impl Change<'_> {
    async fn lock_next_task(
        &mut self,
        owner: &str,
        limits: &ClaimLimits,
        skipped_jobs: &str,
    ) -> Result<std::result::Result<Task, NoTask>> {
        let Some(row) = self.select_next_task(owner, limits, skipped_jobs).await? else {
            return Ok(Err(NoTask::NoneQueued));
        };
        // Other transactions lock a job before its tasks. This one has the task already, so waiting
        // for the job could deadlock.
        let (id, memory): (String, i64) = (row.try_get("job_id")?, row.try_get("memory")?);
        let job = self.try_lock_job(&id).await?;
        let task = |job: JobRecord| Task {
            row,
            memory: memory as u64,
            is_first: job.started_at.is_none(),
        };
        Ok(job.map(task).ok_or(NoTask::Locked(id)))
    }

    /// Selects and locks the owner's next task. `skipped_jobs` holds the ids of the jobs to skip,
    /// joined into one string.
    async fn select_next_task(
        &mut self,
        owner: &str,
        limits: &ClaimLimits,
        skipped_jobs: &str,
    ) -> Result<Option<AnyRow>> {
        let memory = if limits.max_cost.is_some() { limits.free } else { limits.capacity };
        let mut pick = QueryBuilder::new("SELECT * FROM tasks WHERE state = 'queued'");
        pick.push(" AND memory <= ").push_bind(saturating_i64(memory));
        pick.push(" AND owner = ").push_bind(owner);
        pick.push(" AND crashes < ").push_bind(MAX_CRASHES - i64::from(!limits.suspects));
        pick.push(" AND ").push_bind(skipped_jobs).push(" NOT LIKE '%' || job_id || '%'");
        if self.store.is_storage_failing() {
            pick.push(
                " AND NOT EXISTS (SELECT 1 FROM job_matrices JOIN matrices ON id = matrix_id
                 WHERE job_matrices.job_id = tasks.job_id AND object IS NULL)",
            );
        }
        match limits.hardware {
            Hardware::Gpu { memory } => pick
                .push(" AND gpu_memory > 0 AND gpu_memory <= ")
                .push_bind(saturating_i64(memory)),
            Hardware::Cpu { largest_gpu } => pick
                .push(" AND (gpu_memory = 0 OR gpu_memory > ")
                .push_bind(saturating_i64(largest_gpu))
                .push(
                    " AND (needs_gpu = 0 OR NOT EXISTS (SELECT 1 FROM gpus
                     WHERE gpus.memory >= gpu_memory AND seen_at > now_ms() - ",
                )
                .push_bind((LEASES_WITHOUT_GPU * self.store.lease).as_millis() as i64)
                .push(")))"),
        };
        match limits.max_cost {
            Some(cost) => pick
                .push(" AND cost <= ")
                .push_bind(saturating_i64(cost))
                .push(" ORDER BY cost, seq"),
            None => pick.push(" ORDER BY seq"),
        };
        pick.push(" LIMIT 1 FOR UPDATE SKIP LOCKED");
        Ok(pick.build().fetch_optional(&mut self.tx).await?)
    }

    async fn lease(&mut self, Task { row: task, memory, is_first }: Task) -> Result<Claim> {
        let (token, count) = (new_id(), |name: &str| task.try_get::<i64, _>(name));
        query(
            "UPDATE tasks SET state = 'running', token = $2, lease_until = now_ms() + $3,
                 progress = NULL
             WHERE seq = $1",
        )
        .bind(count("seq")?)
        .bind(&token)
        .bind(self.store.lease.as_millis() as i64)
        .execute(&mut self.tx)
        .await?;
        let started = query(
            "UPDATE jobs SET status = 'running', started_at = coalesce(started_at, now_ms()),
                 attempts = CASE WHEN attempts > $2 THEN attempts ELSE $2 + 1 END
             WHERE id = $1 RETURNING *, now_ms() - started_at AS age",
        )
        .bind(task.try_get::<&str, _>("job_id")?)
        .bind(count("losses")?)
        .fetch_one(&mut self.tx)
        .await?;
        let (job, number) = (JobRecord::from_row(&started)?, count("number")?);
        let checkpoint: Option<ResumePoint> = task
            .try_get::<Option<&str>, _>("checkpoint")?
            .and_then(|resume_point| serde_json::from_str(resume_point).ok());
        if !is_first {
            self.delete_trace_from(
                &job.id,
                number,
                checkpoint.map_or(0, |resume_point| resume_point.iteration),
            )
            .await?;
        }
        Ok(Claim {
            job,
            number,
            token,
            checkpoint,
            memory,
            cost: count("cost")? as u64,
            job_age: Duration::from_millis(started.try_get::<i64, _>("age")?.max(0) as u64),
            is_first,
            crashes: count("crashes")?,
        })
    }
}
