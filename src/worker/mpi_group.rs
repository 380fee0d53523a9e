//! The group that this worker leads. It does one run at a time, and keeps that run's V for the next.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;

use super::failure::Failure;
use super::inputs::{GivenFactors, Inputs, Key, described, key_of};
use crate::blocking::spawn_blocking;
use crate::group::{Group, ShareLimits};
use crate::jobs::{Data, Plan, Sources};
use crate::kernels::{Cores, Order};
use crate::memory::{Budget, Reservation};
use crate::store::{Store, StoreError};

/// How long a run that has been stopped may still take to let go of the group.
const LAST_STEP: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct MpiGroup {
    group: &'static dyn Group,
    dealt: Arc<Mutex<Option<Dealt>>>,
}

/// Whoever holds it may give orders.
pub(super) type Turn = OwnedMutexGuard<Option<Dealt>>;

pub(super) struct Dealt {
    key: Key,
    data: Arc<Data>,
    _memory: Reservation,
}

impl MpiGroup {
    pub fn new(group: &'static dyn Group) -> Self {
        Self { group, dealt: Arc::default() }
    }

    /// Waits until the group is free. `None` for a job that the leader does alone.
    pub(super) async fn inputs(
        &self,
        (store, cores, memory): (&Store, &Arc<Cores>, &Budget),
        job_id: &str,
        plan: &Plan,
    ) -> Result<Option<(Inputs, Turn)>, Failure> {
        if !plan.is_for_group(self.group.size(), &described(store, job_id).await?) {
            return Ok(None);
        }
        let mut turn = self.turn().await;
        let (was_streamed, plan) = (plan.stream, plan.streamed());
        let (factors, key) = (GivenFactors::load(store, &plan).await?, key_of(&plan));
        if turn.as_ref().is_none_or(|dealt| dealt.key != key) {
            let sources = Sources::load(store, job_id, &plan, factors.fixed.clone()).await?;
            let (group, plan, scratch) = (self.group, plan.clone(), store.scratch().to_owned());
            let (cores, memory) = (Arc::clone(cores), memory.clone());
            let deal = move || {
                let_go(group, &mut turn);
                let mut data = sources.data(&plan);
                // Any other job has reserved room for all of V.
                let spare = memory.reserve(if was_streamed { memory.free() / 8 * 7 } else { 0 });
                let most = if was_streamed { spare.bytes } else { u64::MAX };
                let limits = ShareLimits { memory: most, scratch: &scratch };
                let held = cores.run(|| data.observations.distribute(group, limits))?;
                let _memory = memory.reserve(held.min(spare.bytes));
                *turn = Some(Dealt { key, data: Arc::new(data), _memory });
                Ok::<_, StoreError>(turn)
            };
            turn = spawn_blocking(deal).await??;
        }
        let data = Arc::clone(&turn.as_ref().expect("it has been dealt").data);
        Ok(Some((factors.beside(data, &plan).await?, turn)))
    }

    async fn turn(&self) -> Turn {
        Arc::clone(&self.dealt).lock_owned().await
    }

    /// Frees the memory and the disks of the last V, unless a run is using it.
    pub(super) fn release(&self) {
        let (group, turn) = (self.group, Arc::clone(&self.dealt).try_lock_owned());
        if let Some(mut turn) = turn.ok().filter(|turn| turn.is_some()) {
            drop(spawn_blocking(move || let_go(group, &mut turn)));
        }
    }

    /// Lets the followers end. Nothing can use the group after that.
    pub async fn dismiss(self) {
        let Ok(turn) = timeout(LAST_STEP, self.turn()).await else {
            // Another thread may be inside MPI, so it is left to `mpirun` to end the others.
            eprintln!("nmf: the group is still in the middle of a step, and is cut off");
            std::process::exit(1)
        };
        std::mem::forget(turn);
        self.group.send_command(&<Order>::End);
    }
}

fn let_go(group: &'static dyn Group, turn: &mut Turn) {
    if turn.take().is_some() {
        group.send_command(&<Order>::Release);
    }
}
