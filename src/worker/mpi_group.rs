//! The MPI group that this worker leads. It fits one run at a time, and keeps that run's V
//! distributed in case the next run has the same.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;

use super::failure::Failure;
use super::inputs::{GivenFactors, Inputs, Key, input_infos, key_of};
use crate::blocking::spawn_blocking;
use crate::group::{Group, ShareLimits};
use crate::jobs::{Data, Plan, Sources};
use crate::kernels::{Cores, Order};
use crate::memory::{Budget, Reservation};
use crate::store::{Store, StoreError};

/// At shutdown, how long to wait for a stopped run to finish its step and release the group.
const LAST_STEP: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct MpiGroup {
    group: &'static dyn Group,
    distributed: Arc<Mutex<Option<DistributedData>>>,
}

/// Exclusive use of the group. Only its holder may send commands to the other processes.
pub(super) type GroupGuard = OwnedMutexGuard<Option<DistributedData>>;

/// The V of which the group's processes currently hold shares.
pub(super) struct DistributedData {
    key: Key,
    data: Arc<Data>,
    _memory: Reservation,
}

impl MpiGroup {
    pub fn new(group: &'static dyn Group) -> Self {
        Self { group, distributed: Arc::default() }
    }

    /// Waits until the group is free, and distributes the job's V over it unless it is there
    /// already. `None` for a job that the leader should fit alone.
    pub(super) async fn inputs(
        &self,
        (store, cores, memory): (&Store, &Arc<Cores>, &Budget),
        job_id: &str,
        plan: &Plan,
    ) -> Result<Option<(Inputs, GroupGuard)>, Failure> {
        if !plan.suits_mpi_group(self.group.size(), &input_infos(store, job_id).await?) {
            return Ok(None);
        }
        let mut guard = self.acquire().await;
        let (was_streamed, plan) = (plan.stream, plan.streamed());
        let (factors, key) = (GivenFactors::load(store, &plan).await?, key_of(&plan));
        if guard.as_ref().is_none_or(|distributed| distributed.key != key) {
            let sources = Sources::load(store, job_id, &plan, factors.fixed.clone()).await?;
            let (group, plan, scratch) = (self.group, plan.clone(), store.scratch().to_owned());
            let (cores, memory) = (Arc::clone(cores), memory.clone());
            let distribute = move || {
                release_shares(group, &mut guard);
                let mut data = sources.data(&plan);
                // A job that was not to be streamed has already reserved memory for all of V. For a
                // streamed one, the leader's share may take most of what is free.
                let spare = memory.reserve(if was_streamed { memory.free() / 8 * 7 } else { 0 });
                let most = if was_streamed { spare.bytes } else { u64::MAX };
                let limits = ShareLimits { memory: most, scratch: &scratch };
                let held = cores.run(|| data.observations.distribute(group, limits))?;
                let _memory = memory.reserve(held.min(spare.bytes));
                *guard = Some(DistributedData { key, data: Arc::new(data), _memory });
                Ok::<_, StoreError>(guard)
            };
            guard = spawn_blocking(distribute).await??;
        }
        let data = Arc::clone(&guard.as_ref().expect("it has been distributed").data);
        Ok(Some((factors.into_inputs(data, &plan).await?, guard)))
    }

    async fn acquire(&self) -> GroupGuard {
        Arc::clone(&self.distributed).lock_owned().await
    }

    /// Frees the memory and the disk space that the last V takes in every process, unless a run is
    /// using it.
    pub(super) fn release(&self) {
        let (group, guard) = (self.group, Arc::clone(&self.distributed).try_lock_owned());
        if let Some(mut guard) = guard.ok().filter(|guard| guard.is_some()) {
            drop(spawn_blocking(move || release_shares(group, &mut guard)));
        }
    }

    /// Tells the other processes to exit. Nothing can use the group after that.
    pub async fn dismiss(self) {
        let Ok(guard) = timeout(LAST_STEP, self.acquire()).await else {
            // Another thread may be inside MPI, so it is left to `mpirun` to end the others.
            eprintln!("nmf: the group is still in the middle of a step, and is cut off");
            std::process::exit(1)
        };
        std::mem::forget(guard);
        self.group.send_command(&<Order>::End);
    }
}

fn release_shares(group: &'static dyn Group, guard: &mut GroupGuard) {
    if guard.take().is_some() {
        group.send_command(&<Order>::Release);
    }
}
