//! Runs of one job and rank that take their steps together, on a thread that the batch has for that.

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

/// How long the card stands idle for runs that are still busy with their last step.
const PATIENCE: Duration = Duration::from_millis(2);

pub struct Batch {
    pub(super) gpu: Arc<Gpu>,
    pub(super) resident: Arc<Resident>,
    /// The `source` of the observations that are resident.
    pub(super) source: u64,
    pub(super) slots: usize,
    pub(super) padded: usize,
    shared: Arc<Shared>,
    stepper: Option<JoinHandle<()>>,
}

struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
    workspace: Mutex<Workspace>,
    /// After an error, nothing on the card can be trusted.
    failure: OnceLock<GpuError>,
}

/// Stands for a run that has factors on the card.
pub struct Member<'a> {
    shared: &'a Shared,
    is_abandoned: &'a Arc<AtomicBool>,
}

impl Batch {
    /// For runs of up to this rank on `data`, which are the `resident` ones. Up to `lanes` runs share
    /// a product.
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

    /// The first error of any of its runs.
    pub fn failure(&self) -> Option<&GpuError> {
        self.shared.failure.get()
    }

    /// Notes the error, if it is one.
    pub(super) fn watched<T>(&self, outcome: Result<T>) -> Result<T> {
        self.shared.watched(outcome)
    }

    /// Has the card to itself, as far as this batch goes.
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
    /// Its memory is free afterwards.
    fn drop(&mut self) {
        self.shared.queue().is_closed = true;
        self.shared.changed.notify_one();
        let _ = self.stepper.take().map(JoinHandle::join);
    }
}

impl Member<'_> {
    /// Blocks until the run's order has been carried out.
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
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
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

    fn serve(&self, slots: usize) {
        while let Some(mut group) = self.next_group(slots) {
            // After a cancel, the run that is served should not wait for the others' steps.
            group.retain(|waiting| !waiting.is_abandoned.load(Relaxed));
            if group.is_empty() {
                continue;
            }
            let (mut runs, replies): (Vec<_>, Vec<_>) =
                group.into_iter().map(|waiting| (waiting.run, waiting.reply)).unzip();
            // The runs' threads would otherwise wait for ever.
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

    /// `None` once the batch has been dropped.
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

/// The orders of runs that go with each other.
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
