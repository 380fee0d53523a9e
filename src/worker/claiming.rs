//! The workers' main loop, which decides when to claim a further task. A worker is not a thread:
//! the number of workers only limits how many tasks are solved at once.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio::task::{Id, JoinSet};
use tracing::Instrument;

use super::attempt::Attempt;
use super::batch::BatchSlot;
use super::batch_leader::BatchLeader;
use super::ended::id_of;
use super::monitor::Monitor;
use super::mpi_group::MpiGroup;
use super::task;
use super::workers::Workers;
use crate::factorize::LONGEST_MILLISECONDS;
use crate::memory::Reservation;
use crate::store::{Claim, ClaimLimits, StoreError};

/// When every worker is busy, a task still begins if its job is this many times shorter than each
/// of theirs. So a small job never waits for a long one, and equals still take turns.
const MUCH_SHORTER: u64 = 20;

/// How many tasks may run beyond the number of workers. These are much shorter tasks, and tasks
/// that are only storing their results.
const MOST_EXTRA: usize = 4;

/// A run that is estimated to take at most this long, about as long as a commit, is *quick*. It
/// occupies only a fraction of a worker, so that several can be claimed in one transaction and
/// finished in one.
const QUICK: Duration = Duration::from_millis(10);
/// How many quick runs occupy one worker.
const QUICK_TO_A_WORKER: usize = 8;
/// The most quick runs that are added to the limit on tasks, however many workers there are.
const MOST_QUICK: usize = 32;

const EXPIRE_EVERY: Duration = Duration::from_millis(500);

struct RunningTask {
    claim: Claim,
    monitor: Arc<Monitor>,
    since: Instant,
    /// A task on a GPU occupies no worker.
    is_on_gpu: bool,
    /// The claim token of its batch's leader, or its own if it is in no batch. A whole batch
    /// occupies one worker.
    leader: String,
    _memory: Reservation,
}

/// How much of a worker a task occupies after it has run `so_far`, where a quick run counts as 1.
fn load(claim: &Claim, so_far: Duration) -> usize {
    let estimate = Duration::from_millis(claim.cost / claim.job.runs as u64);
    // Quick runs also wait for each other, so one stays quick until it has taken ten times as long.
    if estimate <= QUICK && so_far <= 10 * QUICK { 1 } else { QUICK_TO_A_WORKER }
}

impl RunningTask {
    fn load(&self) -> usize {
        load(&self.claim, self.since.elapsed())
    }

    /// How long the task's job is expected to take: its estimate, or its age if that is already
    /// greater.
    fn expected_milliseconds(&self) -> u64 {
        let so_far = (self.claim.job_age + self.since.elapsed()).as_millis() as u64;
        self.claim.cost.max(so_far).min(LONGEST_MILLISECONDS)
    }
}

impl Workers {
    /// Runs `count` tasks at a time, until shutdown has stopped them all.
    pub async fn run(self, count: usize) {
        let (mut running, mut held) = (JoinSet::new(), HashMap::<Id, RunningTask>::new());
        let (mut expire_at, mut reachable, solved) =
            (Instant::now(), true, Arc::new(Notify::new()));
        while !self.shutdown.is_cancelled() {
            while let Some(ended) = running.try_join_next_with_id() {
                held.remove(&id_of(ended));
            }
            match self.next(count, &held, &mut expire_at).await {
                Ok(claims) if claims.is_empty() => {
                    reachable = true;
                    self.mpi_group.iter().filter(|_| held.is_empty()).for_each(MpiGroup::release);
                }
                Ok(claims) => {
                    for (claim, slot) in claims {
                        let span =
                            tracing::info_span!("job", id = claim.job.id, run = claim.number);
                        let memory = self.memory.reserve(claim.memory);
                        let monitor =
                            Arc::new(Monitor::new(self.trace_points, Arc::clone(&solved)));
                        let attempt =
                            Attempt::new(self.clone(), claim.clone(), Arc::clone(&monitor));
                        let is_on_gpu = slot.as_ref().is_some_and(|own| own.batch.gpu.is_some());
                        let leader = slot.as_ref().map_or(&claim.token, |own| &own.leader).clone();
                        let since = Instant::now();
                        let task = running.spawn(task::execute(attempt, slot).instrument(span));
                        held.insert(
                            task.id(),
                            RunningTask {
                                claim,
                                monitor,
                                since,
                                is_on_gpu,
                                leader,
                                _memory: memory,
                            },
                        );
                    }
                    continue;
                }
                Err(error) => {
                    if std::mem::take(&mut reachable) {
                        tracing::error!(%error, "no task can be claimed; trying again until one can");
                    }
                    // No worker can renew a lease while the database is unreachable. So none is
                    // expired until they have had a whole lease period to do so.
                    expire_at = Instant::now() + self.store.lease();
                }
            }
            tokio::select! {
                Some(ended) = running.join_next_with_id() => drop(held.remove(&id_of(ended))),
                () = solved.notified() => {}
                () = self.gpus.changed.notified() => {}
                () = self.store.work_arrived() => {}
                () = self.shutdown.cancelled() => {}
            }
        }
        while running.join_next().await.is_some() {}
    }

    /// Claims the next tasks, for a GPU if possible and otherwise for the CPU. Empty if none can be
    /// taken now. When it is due, this also expires leases and looks after the GPUs.
    async fn next(
        &self,
        count: usize,
        held: &HashMap<Id, RunningTask>,
        expire_at: &mut Instant,
    ) -> Result<Vec<(Claim, Option<BatchSlot>)>, StoreError> {
        if Instant::now() >= *expire_at {
            let tokens = Vec::from_iter(held.values().map(|task| task.claim.token.clone()));
            self.store.expire_leases(0, &tokens).await?;
            self.gpus.maintain(&self.store).await?;
            *expire_at = Instant::now() + EXPIRE_EVERY;
        }
        let limits = |hardware| ClaimLimits {
            capacity: self.memory.total,
            free: self.memory.free(),
            max_cost: None,
            suspects: !held.values().any(|task| task.claim.is_suspect()),
            skipped_jobs: self.released_jobs.ids(),
            hardware,
        };
        let mut for_gpus = 0;
        if self.gpus.may_have_any() && self.store.has_gpu_task().await? {
            let for_cpu;
            [for_gpus, for_cpu] = self.gpus.memory_to_leave(&self.store, self.memory.total).await?;
            let _left = self.memory.reserve(for_cpu);
            let batch = self.gpus.claim(&self.store, &self.memory, limits).await?;
            if !batch.is_empty() {
                return Ok(batch.into_iter().map(|(claim, slot)| (claim, Some(slot))).collect());
            }
        }
        // Each batch is counted once, through a run that is still solving if it has one.
        let mut on_cpu = Vec::from_iter(held.values().filter(|task| !task.is_on_gpu));
        on_cpu.sort_by_cached_key(|task| (&task.leader, task.monitor.is_solved()));
        on_cpu.dedup_by_key(|task| &task.leader);
        let (free, _left) = (self.memory.free_with_spare(), self.memory.reserve(for_gpus));
        let limits = |max_cost: Option<u64>| {
            // A much shorter task will soon give its memory back.
            let free = if max_cost.is_some() { free } else { self.memory.free() };
            ClaimLimits { max_cost, free, ..limits(self.gpus.cpu()) }
        };
        let mut claims = self.next_for_cpu(count, &on_cpu, limits).await?;
        let batch = self.batch_led_by_last(count, &claims).await;
        claims.truncate(claims.len() - usize::from(!batch.is_empty()));
        let batch = batch.into_iter().map(|(claim, slot)| (claim, Some(slot)));
        Ok(claims.into_iter().map(|claim| (claim, None)).chain(batch).collect())
    }

    /// Forms a batch around the last of these claims, if that is worthwhile. The claims before it
    /// are always quick runs, which are not batched.
    async fn batch_led_by_last(&self, count: usize, claims: &[Claim]) -> Vec<(Claim, BatchSlot)> {
        let is_long_start =
            |claim: &Claim| claim.job.runs > 1 && load(claim, Duration::ZERO) == QUICK_TO_A_WORKER;
        let (last, others) = match claims.split_last() {
            // An MPI group fits one run at a time, so its leader forms no batches.
            Some((last, others)) if is_long_start(last) && self.mpi_group.is_none() => {
                (last, others)
            }
            _ => return Vec::new(),
        };
        let _of_others = self.memory.reserve(others.iter().map(|claim| claim.memory).sum());
        // An error is ignored here. The run then goes alone, and its own task meets the error and
        // handles it.
        match BatchLeader::read(&self.store, last).await {
            Ok(Some(first)) => {
                first.cpu_batch(&self.store, &self.memory, count).await.unwrap_or_default()
            }
            _ => Vec::new(),
        }
    }

    /// Claims tasks for the free workers or, if that finds none, one task that is much shorter than
    /// all the running ones. `limits` is given the highest cost that a task may have.
    async fn next_for_cpu(
        &self,
        count: usize,
        held: &[&RunningTask],
        limits: impl Fn(Option<u64>) -> ClaimLimits,
    ) -> Result<Vec<Claim>, StoreError> {
        // A task that only has its result left to store needs no worker.
        let solving = || held.iter().copied().filter(|task| !task.monitor.is_solved());
        let (mut tasks, mut all_load) =
            (held.len(), held.iter().map(|task| task.load()).sum::<usize>());
        let mut solving_load: usize = solving().map(RunningTask::load).sum();
        let has_capacity = |tasks, all_load| {
            tasks < count + MOST_EXTRA + MOST_QUICK
                && all_load < (count + MOST_EXTRA) * QUICK_TO_A_WORKER
        };
        if !has_capacity(tasks, all_load) {
            return Ok(Vec::new());
        }
        if solving_load < count * QUICK_TO_A_WORKER {
            // Claiming stops at the first task that is not quick, so that other processes get their
            // share.
            let wants_more = |claim: &Claim| {
                let added = load(claim, Duration::ZERO);
                (tasks, all_load, solving_load) =
                    (tasks + 1, all_load + added, solving_load + added);
                added == 1
                    && has_capacity(tasks, all_load)
                    && solving_load < count * QUICK_TO_A_WORKER
            };
            let claims = self.store.claim(limits(None), wants_more).await?;
            if !claims.is_empty() {
                return Ok(claims);
            }
        }
        let shortest = solving().map(RunningTask::expected_milliseconds).min();
        match shortest.filter(|&shortest| shortest >= MUCH_SHORTER) {
            Some(shortest) => {
                self.store.claim(limits(Some(shortest / MUCH_SHORTER)), |_| false).await
            }
            None => Ok(Vec::new()),
        }
    }
}
