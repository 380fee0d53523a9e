//! The state that the solver's thread shares with the async task that records its progress. The
//! solver only writes to buffers here, and so never waits for the store.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::Notify;

use crate::factorize::{Fit, TracePoint, Watcher};
use crate::stop::Stop;
use crate::sync::lock;

pub struct Monitor {
    trace_points: u64,
    /// Whether the run's trace may be shown to clients. If not, its points are needed only to
    /// report progress, one for each report.
    may_be_shown: AtomicBool,
    progress_due: AtomicBool,
    cancel: AtomicBool,
    /// Stops the inner loops, which have no access to `cancel`.
    pub stop_flags: Arc<Stop>,
    checkpoint_due: AtomicBool,
    solved: AtomicBool,
    /// Wakes the loop that claims tasks when the fit has ended, since a worker is then free.
    dispatcher: Arc<Notify>,
    pending: Mutex<Pending>,
}

#[derive(Default)]
struct Pending {
    points: Vec<TracePoint>,
    /// The latest point, if it is one that the trace leaves out.
    skipped: Option<TracePoint>,
    checkpoint: Option<Fit>,
}

impl Monitor {
    pub fn new(trace_points: u64, dispatcher: Arc<Notify>) -> Self {
        Self {
            trace_points,
            may_be_shown: true.into(),
            progress_due: true.into(),
            cancel: false.into(),
            stop_flags: Arc::default(),
            checkpoint_due: false.into(),
            solved: false.into(),
            dispatcher,
            pending: Mutex::default(),
        }
    }

    fn pending(&self) -> MutexGuard<'_, Pending> {
        lock(&self.pending)
    }

    pub fn follow_only_progress(&self) {
        self.may_be_shown.store(false, Ordering::Relaxed);
    }

    /// Asks the fit to stop, and to return its best factors so far.
    pub fn stop(&self) {
        self.cancel.store(true, Ordering::Relaxed);
        self.stop_flags.ask();
    }

    /// Stops the fit without a result.
    pub fn abandon(&self) {
        self.stop();
        self.stop_flags.abandon();
    }

    pub fn set_solved(&self) {
        self.solved.store(true, Ordering::Relaxed);
        self.dispatcher.notify_one();
    }

    pub fn is_solved(&self) -> bool {
        self.solved.load(Ordering::Relaxed)
    }

    pub fn ask_for_checkpoint(&self) {
        self.checkpoint_due.store(true, Ordering::Relaxed);
    }

    /// Takes the points that are to be recorded, and the checkpoint if there is one. In that case
    /// only the points before the checkpoint are taken.
    pub fn take(&self) -> (Vec<TracePoint>, Option<Fit>) {
        let Pending { points, checkpoint, .. } = &mut *self.pending();
        self.progress_due.store(true, Ordering::Relaxed);
        let end =
            checkpoint.as_ref().map_or(u64::MAX, |checkpoint| checkpoint.resume_point.iteration);
        (points.extract_if(.., |point| point.iteration < end).collect(), checkpoint.take())
    }

    /// Returns points that could not be recorded, so that the next report includes them.
    pub fn put_back(&self, earlier: Vec<TracePoint>) {
        self.pending().points.splice(0..0, earlier);
    }

    /// Takes every point that is left once the fit has ended, including the last one.
    pub fn take_rest(&self) -> Vec<TracePoint> {
        let Pending { mut points, skipped, .. } = std::mem::take(&mut *self.pending());
        points.extend(skipped);
        points
    }

    /// The trace keeps every iteration below `trace_points`, every tenth below ten times that, and
    /// so on.
    fn is_traced(&self, iteration: u64) -> bool {
        let stride = (iteration / self.trace_points)
            .checked_ilog10()
            .map_or(1, |decades| 10_u64.saturating_pow(decades + 1));
        iteration.is_multiple_of(stride)
    }
}

impl Watcher for Monitor {
    fn cancel(&self) -> &AtomicBool {
        &self.cancel
    }

    fn wants_point(&self, iteration: u64) -> bool {
        self.is_traced(iteration)
            && (self.may_be_shown.load(Ordering::Relaxed)
                || self.progress_due.swap(false, Ordering::Relaxed))
    }

    fn point(&self, point: TracePoint) {
        let (traced, mut pending) = (self.is_traced(point.iteration), self.pending());
        pending.points.extend(traced.then_some(point));
        pending.skipped = (!traced).then_some(point);
    }

    fn wants_checkpoint(&self) -> bool {
        self.checkpoint_due.swap(false, Ordering::Relaxed)
    }

    fn may_serve_checkpoint(&self) -> bool {
        self.may_be_shown.load(Ordering::Relaxed)
    }

    fn checkpoint(&self, checkpoint: Fit) {
        self.pending().checkpoint = Some(checkpoint);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_wants_the_points_of_a_trace_or_else_one_for_each_report() {
        let monitor = Monitor::new(3, Arc::default());
        let wanted = |iterations: std::ops::Range<u64>| {
            Vec::from_iter(iterations.filter(|&iteration| monitor.wants_point(iteration)))
        };
        assert_eq!(wanted(0..200), [0, 1, 2, 10, 20, 100]);
        monitor.follow_only_progress();
        assert_eq!(wanted(0..15), [0]);
        monitor.take();
        assert_eq!(wanted(15..200), [20]);
    }
}
