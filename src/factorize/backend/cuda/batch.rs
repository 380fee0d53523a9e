//! A batch is a set of runs of one job and rank that take their steps on the GPU together. It has a
//! thread of its own, which collects the runs' requests and launches the kernels for them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::algorithm::Algorithm;
use super::card::Card;
use super::matrix::Resident;
use super::queue::{Queue, Waiting};
use super::run::Run;
use super::workspace::Workspace;
use super::{divergence, least_squares};
use crate::factorize::objective::{Observations, SIDES};
use crate::gpu::{Gpu, GpuError, Result};
use crate::kernels::while_waiting;
use crate::sync::lock;

/// How long the card may stand idle waiting for runs that are still processing their last step on
/// the CPU.
const PATIENCE: Duration = Duration::from_millis(2);

pub struct Batch {
    pub(super) gpu: Arc<Gpu>,
    pub(super) resident: Arc<Resident>,
    /// Identifies the observations that are on the card, by the `source` of their origin.
    pub(super) source: u64,
    /// The most runs that take a step together.
    pub(super) slots: usize,
    /// The rank, rounded up to a multiple of 4.
    pub(super) padded: usize,
    shared: Arc<Shared>,
    stepper: Option<JoinHandle<()>>,
}

/// What the runs' threads share with the batch's thread.
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
    workspace: Mutex<Workspace>,
    /// The first error. After one, nothing on the card can be trusted, so all later work fails too.
    failure: OnceLock<GpuError>,
}

/// A run's membership of the batch, for as long as it has factors on the card.
pub struct Member<'a> {
    shared: &'a Shared,
    is_abandoned: &'a Arc<AtomicBool>,
}

impl Batch {
    /// Starts a batch for runs of up to this `rank` on `data`, of which `resident` is the copy on
    /// the card. Up to `slots` runs share a product.
    pub fn open(
        card: &Card,
        (resident, data): (Arc<Resident>, &Observations),
        rank: usize,
        slots: usize,
    ) -> Result<Self> {
        let launcher = card.launcher(rank)?;
        let padded = launcher.padded;
        let shared = Arc::new(Shared {
            queue: Mutex::default(),
            changed: Condvar::new(),
            workspace: Mutex::new(Workspace::new(launcher, slots)?),
            failure: OnceLock::new(),
        });
        let own = Arc::clone(&shared);
        let stepper = std::thread::Builder::new().name("nmf-gpu".into());
        let stepper = stepper.spawn(move || own.serve(slots));
        let stepper = Some(stepper.map_err(|error| GpuError(error.to_string()))?);
        let (gpu, source) = (Arc::clone(&card.gpu), data.origin.source);
        Ok(Self { gpu, resident, source, slots, padded, shared, stepper })
    }

    /// The first error that any of the batch's runs has met.
    pub fn failure(&self) -> Option<&GpuError> {
        self.shared.failure.get()
    }

    /// Passes `outcome` on. If it is an error, the whole batch fails with it.
    pub(super) fn watched<T>(&self, outcome: Result<T>) -> Result<T> {
        self.shared.watched(outcome)
    }

    /// Calls `work` with exclusive use of the batch's workspace, unless the batch has failed.
    pub(super) fn in_workspace<T>(
        &self,
        work: impl FnOnce(&mut Workspace) -> Result<T>,
    ) -> Result<T> {
        self.shared.in_workspace(work)
    }

    pub(super) fn join<'a>(&'a self, is_abandoned: &'a Arc<AtomicBool>) -> Member<'a> {
        self.shared.queue().members += 1;
        Member { shared: &self.shared, is_abandoned }
    }
}

impl Drop for Batch {
    /// Waits for the batch's thread to end, so that its memory on the card is free on return.
    fn drop(&mut self) {
        self.shared.queue().is_closed = true;
        self.shared.changed.notify_one();
        let _ = self.stepper.take().map(JoinHandle::join);
    }
}

impl Member<'_> {
    /// Queues the run for its next step, blocks until its order has been carried out, and returns
    /// it.
    pub fn submit(&self, run: Run) -> Result<Run> {
        let (reply, replied) = sync_channel(1);
        let (since, is_abandoned) = (Instant::now(), Arc::clone(self.is_abandoned));
        self.shared.queue().waiting.push(Waiting { run, since, is_abandoned, reply });
        self.shared.changed.notify_one();
        while_waiting(|| replied.recv()).map_err(|_| GpuError("the run was abandoned".into()))?
    }
}

impl Drop for Member<'_> {
    fn drop(&mut self) {
        self.shared.queue().members -= 1;
        self.shared.changed.notify_one();
    }
}

impl Shared {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        lock(&self.queue)
    }

    fn watched<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| self.failure.get_or_init(|| error).clone())
    }

    fn in_workspace<T>(&self, work: impl FnOnce(&mut Workspace) -> Result<T>) -> Result<T> {
        let mut workspace =
            while_waiting(|| self.workspace.lock()).unwrap_or_else(PoisonError::into_inner);
        match self.failure.get() {
            Some(error) => Err(error.clone()),
            None => self.watched(work(&mut workspace)),
        }
    }

    /// The main loop of the batch's thread.
    fn serve(&self, slots: usize) {
        while let Some(mut group) = self.next_group(slots) {
            // Drop the abandoned runs. After a cancel, the run whose result will be returned should
            // not have to wait for their steps.
            group.retain(|waiting| !waiting.is_abandoned.load(Relaxed));
            if group.is_empty() {
                continue;
            }
            let (mut runs, replies): (Vec<_>, Vec<_>) =
                group.into_iter().map(|waiting| (waiting.run, waiting.reply)).unzip();
            // A panic must become an error, or the runs' threads would wait for ever.
            let carry_out = std::panic::AssertUnwindSafe(|| {
                self.in_workspace(|work| carry_out(work, &mut runs))
            });
            let done = std::panic::catch_unwind(carry_out)
                .unwrap_or_else(|_| self.watched(Err(GpuError("a step stopped on a bug".into()))));
            for (run, reply) in runs.into_iter().zip(replies) {
                let _ = reply.send(done.clone().map(|()| run));
            }
        }
    }

    /// Blocks until a group of runs should take its step. Returns `None` once the batch has been
    /// dropped.
    fn next_group(&self, slots: usize) -> Option<Vec<Waiting>> {
        let (mut queue, mut idle_since) = (self.queue(), Instant::now());
        while !queue.is_closed {
            let group = queue.next_group(slots, idle_since.elapsed() >= PATIENCE);
            if !group.is_empty() {
                return Some(group);
            } else if queue.waiting.is_empty() {
                queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
                idle_since = Instant::now();
            } else {
                let waited = self.changed.wait_timeout(queue, PATIENCE);
                queue = waited.unwrap_or_else(PoisonError::into_inner).0;
            }
        }
        None
    }
}

/// Carries out the orders of a group of runs, which must all [go with](Run::goes_with) each other.
fn carry_out(work: &mut Workspace, runs: &mut [Run]) -> Result<()> {
    work.launcher.real = runs[0].real;
    for side in SIDES {
        if runs[0].order.steps {
            let keeping = runs.iter().filter(|run| run.order.keeps);
            let copies = keeping.map(|run| [run.iterate(side).at, run.arrays[side].kept.at]);
            work.copy(runs[0].view.lines(side), copies)?;
        } else {
            let moments = work.moments(runs, side)?;
            work.fetch()?.note_moments(moments, runs, side);
        }
    }
    match runs[0].algorithm == Algorithm::Multiplicative {
        true => divergence::step(work, runs),
        false => least_squares::step(work, runs),
    }
}
