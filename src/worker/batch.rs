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
    BackendError, Batch, Fit, FitError, GpuBatch, Resident, RunInBatch, TracePoint, Watcher,
};
use crate::jobs::Plan;
use crate::kernels::Cores;
use crate::memory::Reservation;
use crate::store::Store;
use crate::sync::lock;

/// A job's V on a GPU. It is uploaded when it is first needed, and kept for a while after its last
/// batch, in case the job has another round.
pub struct DeviceMatrix {
    /// The key of the data, and whether a sparse V also has a dense copy on the GPU.
    pub key: (Key, bool),
    resident: Mutex<Option<Arc<Resident>>>,
    last_used: Mutex<Instant>,
    _memory: Reservation,
}

/// Runs that have been claimed together. The order of the fields matters: the data must be dropped
/// before the reservations that account for their memory.
pub struct ClaimedBatch {
    opened: OnceCell<Result<(Arc<Inputs>, Batch), BackendError>>,
    pub gpu: Option<GpuResources>,
    /// How many runs there are.
    pub size: usize,
    /// The host memory that the runs share.
    _memory: Reservation,
}

/// The GPU of a batch, with the V and the memory that the batch holds there.
pub struct GpuResources {
    matrix: Arc<DeviceMatrix>,
    pub device: Arc<Device>,
    rank: usize,
    slots: usize,
    _memory: Reservation,
}

/// One run's membership in a batch.
pub struct BatchSlot {
    pub batch: Arc<ClaimedBatch>,
    /// The run's index among its job's starts at this rank.
    pub number: usize,
    /// The claim token of the batch's leader, which is the run that was claimed first.
    pub leader: String,
}

/// The watcher of a run in a batch. It is the run's monitor, plus the handle through which the fit
/// reaches the batch.
pub struct BatchWatcher {
    pub run_in_batch: RunInBatch,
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
        (rank, slots): (usize, usize),
        memory: Reservation,
    ) -> Self {
        Self { matrix, device, rank, slots, _memory: memory }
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
        Ok(Batch::Gpu(Arc::new(GpuBatch::open(card, (resident, data), self.rank, self.slots)?)))
    }
}

impl Drop for GpuResources {
    fn drop(&mut self) {
        *lock(&self.matrix.last_used) = Instant::now();
    }
}

impl BatchSlot {
    /// Joins the batch. The first run to get here loads the inputs and opens the batch for all of
    /// them.
    pub async fn join(
        &self,
        (store, cache, cores): (Store, Cache, Arc<Cores>),
        (id, plan): (String, Plan),
        monitor: &Arc<Monitor>,
    ) -> Result<(Arc<Inputs>, BatchWatcher), Failure> {
        let (batch, (waiting, _is_waiting)) = (Arc::clone(&self.batch), oneshot::channel::<()>());
        // The loading has a task of its own. Otherwise it would be dropped with a run that is
        // cancelled meanwhile, and the next run would begin it again.
        let opening = tokio::spawn(async move {
            let open = || async {
                // This run has gone, as when a failed load has ended the job. Loading again for
                // each such run would be wasted.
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
        let (run_in_batch, monitor) = (RunInBatch::new(batch, self.number), Arc::clone(monitor));
        Ok((inputs, BatchWatcher { run_in_batch, monitor, _batch: Arc::clone(&self.batch) }))
    }
}

impl Watcher for BatchWatcher {
    fn cancel(&self) -> &AtomicBool {
        self.monitor.cancel()
    }

    fn run_in_batch(&self) -> Option<&RunInBatch> {
        Some(&self.run_in_batch)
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
