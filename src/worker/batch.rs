//! Runs of one job and rank that have been claimed together, and what they share.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::{OnceCell, oneshot};

use super::failure::Failure;
use super::inputs::{Cache, Inputs, Key};
use super::monitor::Monitor;
use crate::blocking::spawn_blocking;
use crate::devices::Device;
use crate::factorize::{
    BackendError, Batch, Fit, FitError, GpuBatch, Resident, Seat, TracePoint, Watcher,
};
use crate::jobs::Plan;
use crate::kernels::Cores;
use crate::memory::Reservation;
use crate::store::Store;
use crate::sync::lock;

/// A job's V on a GPU. It is sent when it is first needed, and outlasts its batches for a while.
pub struct DeviceMatrix {
    /// With whether a sparse V has a dense copy.
    pub key: (Key, bool),
    resident: Mutex<Option<Arc<Resident>>>,
    last_used: Mutex<Instant>,
    _memory: Reservation,
}

/// The fields are dropped in this order, so that memory is free before it counts as free.
pub struct ClaimedBatch {
    opened: OnceCell<Result<(Arc<Inputs>, Batch), BackendError>>,
    pub gpu: Option<GpuResources>,
    /// How many runs there are.
    pub size: usize,
    /// What the runs share in this process.
    _memory: Reservation,
}

/// What a batch has on its GPU.
pub struct GpuResources {
    matrix: Arc<DeviceMatrix>,
    pub device: Arc<Device>,
    rank: usize,
    lanes: usize,
    _memory: Reservation,
}

/// One run's part in a batch.
pub struct BatchSlot {
    pub batch: Arc<ClaimedBatch>,
    /// Among its job's runs of this kind and rank.
    pub number: usize,
    /// The token of the run that was claimed first.
    pub leader: String,
}

/// Watches over a run that has a seat in a batch.
pub struct BatchWatcher {
    pub seat: Seat,
    monitor: Arc<Monitor>,
    _batch: Arc<ClaimedBatch>,
}

impl DeviceMatrix {
    pub fn new(key: (Key, bool), memory: Reservation) -> Self {
        Self {
            key,
            resident: Mutex::default(),
            last_used: Mutex::new(Instant::now()),
            _memory: memory,
        }
    }

    pub fn last_used(&self) -> Instant {
        *lock(&self.last_used)
    }
}

impl ClaimedBatch {
    pub fn new(gpu: Option<GpuResources>, size: usize, memory: Reservation) -> Self {
        Self { opened: OnceCell::new(), gpu, size, _memory: memory }
    }

    fn open(&self, inputs: &Inputs, plan: &Plan) -> Result<Batch, BackendError> {
        self.gpu.as_ref().map_or(Ok(Batch::Cpu(Arc::default())), |gpu| gpu.open(inputs, plan))
    }
}

impl GpuResources {
    pub fn new(
        (device, matrix): (Arc<Device>, Arc<DeviceMatrix>),
        (rank, lanes): (usize, usize),
        memory: Reservation,
    ) -> Self {
        Self { matrix, device, rank, lanes, _memory: memory }
    }

    /// Blocks while V is sent and the kernels are compiled.
    fn open(&self, inputs: &Inputs, plan: &Plan) -> Result<Batch, BackendError> {
        let (card, data) = (&self.device.card, &inputs.v.observations);
        let resident = match &mut *lock(&self.matrix.resident) {
            Some(resident) => Arc::clone(resident),
            absent => {
                let sent = Resident::upload(card, data, plan.fit.loss().name(), self.matrix.key.1)?;
                tracing::info!(gpu = self.device.number, "V was sent to a GPU");
                Arc::clone(absent.insert(Arc::new(sent)))
            }
        };
        Ok(Batch::Gpu(Arc::new(GpuBatch::open(card, (resident, data), self.rank, self.lanes)?)))
    }
}

impl Drop for GpuResources {
    fn drop(&mut self) {
        *lock(&self.matrix.last_used) = Instant::now();
    }
}

impl BatchSlot {
    /// The first run to get here loads the inputs and opens the batch, for all.
    pub async fn take_seat(
        &self,
        (store, cache, cores): (Store, Cache, Arc<Cores>),
        (id, plan): (String, Plan),
        monitor: &Arc<Monitor>,
    ) -> Result<(Arc<Inputs>, BatchWatcher), Failure> {
        let (batch, (waiting, _is_waiting)) = (Arc::clone(&self.batch), oneshot::channel::<()>());
        // In a task of its own, or each run that is cancelled meanwhile would have the next begin again.
        let opening = tokio::spawn(async move {
            let open = || async {
                // If loading has failed the job, its other runs need not each try again.
                if waiting.is_closed() {
                    return Err(FitError::from(BackendError("the run has ended".into())).into());
                }
                let inputs = Arc::new(Inputs::load(&store, &cache, &id, &plan).await?);
                let batch = Arc::clone(&batch);
                let open =
                    move || Ok((Arc::clone(&inputs), cores.run(|| batch.open(&inputs, &plan))?));
                Ok::<_, Failure>(spawn_blocking(open).await?)
            };
            batch.opened.get_or_try_init(open).await.cloned()
        });
        let (inputs, batch) = opening.await??.map_err(FitError::from)?;
        let (seat, monitor) = (Seat::new(batch, self.number), Arc::clone(monitor));
        Ok((inputs, BatchWatcher { seat, monitor, _batch: Arc::clone(&self.batch) }))
    }
}

impl Watcher for BatchWatcher {
    fn cancel(&self) -> &AtomicBool {
        self.monitor.cancel()
    }

    fn seat(&self) -> Option<&Seat> {
        Some(&self.seat)
    }

    fn wants_point(&self, iteration: u64) -> bool {
        self.monitor.wants_point(iteration)
    }

    fn point(&self, point: TracePoint) {
        self.monitor.point(point);
    }

    fn wants_checkpoint(&self) -> bool {
        self.monitor.wants_checkpoint()
    }

    fn may_serve_checkpoint(&self) -> bool {
        self.monitor.may_serve_checkpoint()
    }

    fn checkpoint(&self, so_far: Fit) {
        self.monitor.checkpoint(so_far);
    }
}
