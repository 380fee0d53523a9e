//! Decides when to claim a further task.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio::task::{Id, JoinSet};
use tracing::Instrument;

use super::attempt::Attempt;
use super::ended::id_of;
use super::monitor::Monitor;
use super::task;
use super::workers::Workers;
use crate::factorize::LONGEST_MILLISECONDS;
use crate::memory::Reservation;
use crate::store::{Claim, ClaimLimits, StoreError};

/// When every worker is busy, a task still begins if its job is this many times shorter than each
/// of theirs. So a small job never waits for a long one, and equals still take turns.
const MUCH_SHORTER: u64 = 20;

/// Tasks beyond the count of workers: such short ones, and those that are storing their results.
const MOST_EXTRA: usize = 4;

const EXPIRE_EVERY: Duration = Duration::from_millis(500);

struct Held {
    claim: Claim,
    monitor: Arc<Monitor>,
    since: Instant,
    _memory: Reservation,
}

impl Held {
    /// In milliseconds: its job's estimate, unless that has already proved too low.
    fn length(&self) -> u64 {
        let so_far = (self.claim.job_age + self.since.elapsed()).as_millis() as u64;
        self.claim.cost.max(so_far).min(LONGEST_MILLISECONDS)
    }
}

impl Workers {
    /// Runs `count` tasks at a time, until shutdown has stopped them all.
    pub async fn run(self, count: usize) {
        let (mut running, mut held) = (JoinSet::new(), HashMap::<Id, Held>::new());
        let (mut expire_at, mut reachable, solved) =
            (Instant::now(), true, Arc::new(Notify::new()));
        while !self.shutdown.is_cancelled() {
            while let Some(ended) = running.try_join_next_with_id() {
                held.remove(&id_of(ended));
            }
            match self.next(count, &held, &mut expire_at).await {
                Ok(Some(claim)) => {
                    let span = tracing::info_span!("job", id = claim.job.id, run = claim.number);
                    let memory = self.memory.reserve(claim.memory);
                    let monitor = Arc::new(Monitor::new(self.trace_points, Arc::clone(&solved)));
                    let attempt = Attempt::new(self.clone(), claim.clone(), Arc::clone(&monitor));
                    let task = running.spawn(task::carry_out(attempt).instrument(span));
                    held.insert(
                        task.id(),
                        Held { claim, monitor, since: Instant::now(), _memory: memory },
                    );
                    continue;
                }
                Ok(None) => reachable = true,
                Err(error) => {
                    if std::mem::take(&mut reachable) {
                        tracing::error!(%error, "no task can be claimed; trying again until one can");
                    }
                    // Nobody could renew a lease meanwhile. They get the time to do so.
                    expire_at = Instant::now() + self.store.lease();
                }
            }
            tokio::select! {
                Some(ended) = running.join_next_with_id() => drop(held.remove(&id_of(ended))),
                () = solved.notified() => {}
                () = self.store.work_arrived() => {}
                () = self.shutdown.cancelled() => {}
            }
        }
        while running.join_next().await.is_some() {}
    }

    async fn next(
        &self,
        count: usize,
        held: &HashMap<Id, Held>,
        expire_at: &mut Instant,
    ) -> Result<Option<Claim>, StoreError> {
        if Instant::now() >= *expire_at {
            let tokens = Vec::from_iter(held.values().map(|held| held.claim.token.clone()));
            self.store.expire_leases(0, &tokens).await?;
            *expire_at = Instant::now() + EXPIRE_EVERY;
        }
        let limits = ClaimLimits {
            capacity: self.memory.total,
            free: self.memory.free(),
            max_cost: None,
            suspects: !held.values().any(|held| held.claim.is_suspect()),
            passed_over: self.given_back.ids(),
        };
        if held.len() >= count + MOST_EXTRA {
            return Ok(None);
        }
        // A task that only has its result left to store needs no worker.
        let solving = || held.values().filter(|held| !held.monitor.is_solved());
        if solving().count() < count
            && let Some(claim) = self.store.claim(&limits).await?
        {
            return Ok(Some(claim));
        }
        let shortest = solving().map(Held::length).min();
        match shortest.filter(|&length| length >= MUCH_SHORTER) {
            Some(length) => {
                self.store
                    .claim(&ClaimLimits { max_cost: Some(length / MUCH_SHORTER), ..limits })
                    .await
            }
            None => Ok(None),
        }
    }
}
