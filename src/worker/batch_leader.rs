//! Forms a batch, by claiming further starts of the same job and rank as a run that has been
//! claimed.

use std::sync::Arc;

use super::batch::{BatchSlot, ClaimedBatch};
use super::inputs::{input_infos, stored_plan};
use crate::jobs::{Inputs, Plan};
use crate::memory::Budget;
use crate::store::{Claim, Store, StoreError};
use crate::study::{Round, Run};

/// A process in a cluster does not know how many others there are. It assumes this many when it
/// works out its share of the starts.
const PROCESSES_IN_A_CLUSTER: usize = 8;

/// The claimed run that a batch is formed around, with its job's plan and inputs.
pub struct BatchLeader<'a> {
    pub claim: &'a Claim,
    pub plan: Plan,
    pub inputs: Inputs,
    pub run: Run,
    rounds: Vec<Round>,
}

impl<'a> BatchLeader<'a> {
    /// `None` if the task is not a run, or if its job has just been deleted.
    pub async fn read(store: &Store, claim: &'a Claim) -> Result<Option<Self>, StoreError> {
        let (plan, rounds) =
            (stored_plan(&claim.job), serde_json::from_str::<Vec<Round>>(&claim.job.rounds));
        let (Ok(plan), Ok(rounds), true) = (plan, rounds, claim.number < claim.job.runs) else {
            return Ok(None);
        };
        let inputs = input_infos(store, &claim.job.id).await?;
        let run = plan.study.run(claim.number as usize, &plan.fit, &rounds);
        Ok((!inputs.is_empty()).then_some(Self { claim, plan, inputs, run, rounds }))
    }

    fn run_of(&self, number: i64) -> Run {
        self.plan.study.run(number as usize, &self.plan.fit, &self.rounds)
    }

    /// The part of the run's memory that it cannot share with other runs.
    pub fn own_bytes(&self) -> u64 {
        self.plan.cost(&self.inputs, self.run.rank(), 1).own_bytes.min(self.claim.memory)
    }

    /// Claims further runs for the batch, and returns all its claims with the leader's first.
    /// `size` is given the number of runs that could be batched, and returns how many should be.
    pub async fn claim_batch(
        &self,
        store: &Store,
        size: impl FnOnce(usize) -> usize,
    ) -> Result<Vec<Claim>, StoreError> {
        let choose = |mut queued: Vec<i64>| {
            queued.retain(|&number| self.run_of(number).can_batch_with(&self.run));
            queued.truncate(size(queued.len() + 1) - 1);
            queued
        };
        let mut claims = vec![self.claim.clone()];
        if self.plan.study.batchable_runs(&self.run) > 1 && !self.claim.is_suspect() {
            claims.extend(store.claim_for_batch(self.claim, choose).await?);
        }
        Ok(claims)
    }

    /// Gives each claim its slot in the `batch`. The batch holds the shared memory, so each claim's
    /// memory is reduced to `own_bytes`.
    pub fn assign_slots(
        &self,
        claims: Vec<Claim>,
        batch: &Arc<ClaimedBatch>,
        own_bytes: u64,
    ) -> Vec<(Claim, BatchSlot)> {
        let with_slot = |mut claim: Claim| {
            claim.memory = own_bytes;
            let number = self.run_of(claim.number).restart_index();
            (
                claim,
                BatchSlot { batch: Arc::clone(batch), number, leader: self.claim.token.clone() },
            )
        };
        claims.into_iter().map(with_slot).collect()
    }

    /// Forms a batch of stacked starts on the CPU, where this process has this many `workers`.
    /// Empty if the run is better off alone.
    pub async fn cpu_batch(
        &self,
        store: &Store,
        memory: &Budget,
        workers: usize,
    ) -> Result<Vec<(Claim, BatchSlot)>, StoreError> {
        let Self { claim, plan, inputs, run, .. } = self;
        let workers = workers * if store.is_for_cluster() { PROCESSES_IN_A_CLUSTER } else { 1 };
        // Each worker gets its share of the starts, in batches of one size.
        let share = plan.study.batchable_runs(run).div_ceil(workers);
        let even = share.div_ceil(share.div_ceil(plan.starts_in_a_stack(inputs, run.rank())));
        let own_bytes = self.own_bytes();
        // The estimates are raised, since runs in different precisions each need their own packed
        // copy of V, and stacking copies the factors.
        let (shared, own) = (2 * (claim.memory - own_bytes), own_bytes * 5 / 4);
        let most = even.min((memory.free().saturating_sub(shared) / own.max(1)) as usize);
        let claims = if most > 1 { self.claim_batch(store, |_| most).await? } else { Vec::new() };
        if claims.len() < 2 {
            return Ok(Vec::new());
        }
        let (id, rank, runs) = (&claim.job.id, run.rank(), claims.len());
        tracing::info!(id, rank, runs, "starts are stacked");
        let batch = Arc::new(ClaimedBatch::new(None, runs, memory.reserve(shared)));
        Ok(self.assign_slots(claims, &batch, own))
    }
}
