//! Claims batches for this process's GPUs, within their memory.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use super::batch::{BatchSlot, ClaimedBatch, DeviceMatrix, GpuResources};
use super::batch_leader::BatchLeader;
use super::inputs::{Key, key_of};
use crate::blocking::spawn_blocking;
use crate::devices::{Device, Devices};
use crate::factorize::Footprint;
use crate::memory::Budget;
use crate::store::{Claim, ClaimLimits, Hardware, Store, StoreError};
use crate::study::Run;
use crate::sync::lock;

/// The most runs on one GPU, each of which has a thread. A GPU takes a further batch only while it
/// has at most half this many.
const MOST_RUNS: usize = 128;
/// The most batches on one GPU. While the runs of one are being started or finished on the CPU, the
/// others keep the GPU busy.
const MOST_BATCHES: usize = 4;
/// How long a V stays on a GPU for its job's next round.
const KEPT_FOR: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub struct Gpus {
    devices: Devices,
    state: Arc<Mutex<State>>,
    /// Notified when a GPU may have become usable.
    pub changed: Arc<Notify>,
}

#[derive(Default)]
struct State {
    is_searching: bool,
    reported_at: Option<Instant>,
    /// By the GPU's number.
    loads: HashMap<usize, GpuLoad>,
}

/// What is on one GPU.
#[derive(Default)]
struct GpuLoad {
    /// Each batch with its number of runs.
    batches: Vec<(Weak<ClaimedBatch>, usize)>,
    matrices: Vec<Arc<DeviceMatrix>>,
    /// A further batch did not fit in the GPU's memory, so none is tried until a current one has
    /// ended.
    is_full: bool,
}

impl GpuLoad {
    fn runs(&self) -> usize {
        self.batches.iter().map(|(_, size)| size).sum()
    }

    fn has_capacity(&self) -> bool {
        !self.is_full && self.batches.len() < MOST_BATCHES && self.runs() <= MOST_RUNS / 2
    }

    /// Removes and returns the matrices that no batch uses, unless they are `wanted`. Dropping them
    /// waits for the GPU, so the caller must do that on a thread that may block.
    fn evict(&mut self, wanted: impl Fn(&DeviceMatrix) -> bool) -> Vec<Arc<DeviceMatrix>> {
        let is_idle = |matrix: &mut Arc<_>| Arc::strong_count(matrix) == 1 && !wanted(matrix);
        self.matrices.extract_if(.., is_idle).collect()
    }

    /// Finds the V with this `key` on the GPU, or reserves memory for it. `None` if there is not
    /// enough memory for it and a batch of one run.
    fn matrix_for(
        &mut self,
        memory: &Budget,
        key: (Key, bool),
        footprint: Footprint,
    ) -> Option<Arc<DeviceMatrix>> {
        let found = self.matrices.iter().find(|matrix| matrix.key == key).cloned();
        let fixed = footprint.batch + if found.is_some() { 0 } else { footprint.matrix };
        (memory.free() >= fixed + footprint.run).then(|| {
            found.unwrap_or_else(|| {
                let matrix = Arc::new(DeviceMatrix::new(key, memory.reserve(footprint.matrix)));
                self.matrices.push(Arc::clone(&matrix));
                matrix
            })
        })
    }
}

impl Gpus {
    pub fn new(devices: Devices) -> Self {
        Self { devices, state: Arc::default(), changed: Arc::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn with_load<T>(&self, device: &Device, work: impl FnOnce(&mut GpuLoad) -> T) -> T {
        let mut state = self.state();
        let load = state.loads.entry(device.number).or_default();
        let before = load.batches.len();
        load.batches.retain(|(batch, _)| batch.strong_count() > 0);
        load.is_full &= load.batches.len() == before && before > 0;
        work(load)
    }

    /// Begins to find and self-check the GPUs in the background, unless that has been done.
    pub fn begin_search(&self) {
        if !std::mem::replace(&mut self.state().is_searching, true) {
            let Self { devices, changed, .. } = self.clone();
            tokio::spawn(async move {
                devices.find().await;
                changed.notify_one();
            });
        }
    }

    /// Whether a GPU is usable, or the search for them has not ended yet.
    pub(super) fn may_have_any(&self) -> bool {
        !self.devices.are_found() || self.devices.largest().is_some()
    }

    /// The hardware to name when claiming for the CPU. Until the GPUs have been found, the CPU
    /// leaves every GPU task to them.
    pub(super) fn cpu(&self) -> Hardware {
        let largest = || self.devices.largest().unwrap_or(0);
        Hardware::Cpu { largest_gpu: if self.devices.are_found() { largest() } else { u64::MAX } }
    }

    /// Tasks are claimed for the CPU and for the GPUs separately, but all use the process's memory.
    /// So one side must leave memory free if the oldest queued task is the other's, or that task
    /// could starve. Returns the bytes to leave for a GPU task, and the bytes to leave for a CPU
    /// task.
    pub(super) async fn memory_to_leave(
        &self,
        store: &Store,
        capacity: u64,
    ) -> Result<[u64; 2], StoreError> {
        let Some(largest) = self.devices.largest() else { return Ok([0, 0]) };
        Ok(match store.oldest_task(capacity).await? {
            Some((memory, on_gpu)) if (1..=largest).contains(&on_gpu) => [memory, 0],
            Some((memory, _)) => [0, memory],
            None => [0, 0],
        })
    }

    /// Does the periodic upkeep: frees idle matrices, repeats the self-check of a GPU that has
    /// failed, and tells the other processes the size of the largest GPU.
    pub(super) async fn maintain(&self, store: &Store) -> Result<(), StoreError> {
        for device in self.devices.all() {
            let is_usable = device.fault().is_none();
            let is_recent =
                |matrix: &DeviceMatrix| is_usable && matrix.last_used().elapsed() < KEPT_FOR;
            let (idle, is_empty) =
                self.with_load(device, |load| (load.evict(is_recent), load.batches.is_empty()));
            if !idle.is_empty() {
                drop(spawn_blocking(move || drop(idle)));
            } else if is_empty && device.take_due_check() {
                let (device, changed) = (Arc::clone(device), Arc::clone(&self.changed));
                drop(spawn_blocking(move || {
                    device.check();
                    changed.notify_one();
                }));
            }
        }
        let is_due = self.state().reported_at.is_none_or(|at| at.elapsed() > store.lease() / 4);
        if let Some(memory) = self.devices.largest().filter(|_| is_due) {
            store.report_gpu(memory).await?;
            self.state().reported_at = Some(Instant::now());
        }
        Ok(())
    }

    /// Claims a batch for the least busy GPU that can take one, or returns nothing. Each claim's
    /// `memory` excludes what the batch shares.
    pub(super) async fn claim(
        &self,
        store: &Store,
        memory: &Budget,
        limits: impl Fn(Hardware) -> ClaimLimits,
    ) -> Result<Vec<(Claim, BatchSlot)>, StoreError> {
        let is_open = |device: &&Arc<Device>| self.with_load(device, |load| load.has_capacity());
        let mut open = Vec::from_iter(self.devices.usable().filter(is_open));
        self.begin_search();
        let runs = |device: &Device| self.with_load(device, |load| load.runs());
        open.sort_by_cached_key(|device| runs(device));
        let idle = open.iter().filter(|device| runs(device) == 0).count();
        for device in open {
            let limits = limits(Hardware::Gpu { memory: device.memory.total });
            let Some(first) = store.claim(limits, |_| false).await?.pop() else { continue };
            match self.batch_of(&first, (store, memory), device, idle.max(1)).await {
                Ok(batch) if !batch.is_empty() => return Ok(batch),
                outcome => {
                    store.unclaim(&first).await?;
                    outcome?;
                }
            }
        }
        Ok(Vec::new())
    }

    /// Forms a batch around the `first` claim. The runs that could join it are divided among this
    /// many `idle` GPUs. Empty if the device has no free memory for it now.
    async fn batch_of(
        &self,
        first: &Claim,
        (store, memory): (&Store, &Budget),
        device: &Arc<Device>,
        idle: usize,
    ) -> Result<Vec<(Claim, BatchSlot)>, StoreError> {
        let Some(first) = BatchLeader::read(store, first).await? else { return Ok(Vec::new()) };
        let BatchLeader { claim, plan, inputs, run, .. } = &first;
        let mut workload = plan.workload(inputs, run.rank());
        (workload.runs, workload.are_trials) =
            (plan.study.batchable_runs(run), matches!(run, Run::Trial(_)));
        let (footprint, key) = (workload.footprint(device.memory.total), key_of(plan));
        let key = (key, footprint.expands);
        let room = self.with_load(device, |load| workload.runs.min(MOST_RUNS - load.runs()));
        if device.memory.free() < footprint.matrix + footprint.batch + room as u64 * footprint.run {
            let others = self.with_load(device, |load| load.evict(|matrix| matrix.key == key));
            let _ = spawn_blocking(move || drop(others)).await;
        }
        let matrix = self.with_load(device, |load| {
            let matrix = load.matrix_for(&device.memory, key, footprint);
            load.is_full = matrix.is_none();
            matrix
        });
        let Some(matrix) = matrix else { return Ok(Vec::new()) };

        let own_bytes = first.own_bytes();
        let on_device = (device.memory.free() - footprint.batch) / footprint.run;
        let in_process = 1 + memory.free().saturating_sub(claim.memory) / own_bytes.max(1);
        let most = room.min(on_device.min(in_process) as usize);
        let claims = first.claim_batch(store, |count| count.div_ceil(idle).min(most)).await?;

        let (size, slots) = (claims.len(), footprint.slots);
        let reserved = device.memory.reserve(footprint.batch + size as u64 * footprint.run);
        let megabytes = (footprint.matrix + reserved.bytes) >> 20;
        let (id, gpu, rank) = (&claim.job.id, device.number, run.rank());
        tracing::info!(id, gpu, rank, runs = size, slots, megabytes, "a batch was claimed");
        let on_gpu = GpuResources::new((Arc::clone(device), matrix), (rank, slots), reserved);
        let shared = memory.reserve(claim.memory - own_bytes);
        let batch = Arc::new(ClaimedBatch::new(Some(on_gpu), size, shared));
        self.with_load(device, |load| load.batches.push((Arc::downgrade(&batch), size)));
        Ok(first.assign_slots(claims, &batch, own_bytes))
    }
}
