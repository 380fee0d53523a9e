//! What passes between a fit and whoever runs it.

use std::sync::atomic::AtomicBool;

use crate::factorize::backend::RunInBatch;
use crate::factorize::report::{Fit, TracePoint};

pub trait Watcher {
    /// Setting this ends the fit with the best factors so far.
    fn cancel(&self) -> &AtomicBool;

    /// The fit's place in a batch, if it has one.
    fn run_in_batch(&self) -> Option<&RunInBatch> {
        None
    }

    /// Whether the trace should have a point for this iteration. A point may cost an extra
    /// measurement of the gradient.
    fn wants_point(&self, iteration: u64) -> bool;

    /// Receives every point that is wanted, and perhaps others. The last one describes the factors
    /// that the fit returns.
    fn point(&self, point: TracePoint);

    fn wants_checkpoint(&self) -> bool {
        false
    }

    /// Whether a checkpoint may be served as the result. If not, it is only for resuming, and need
    /// not hold the best factors.
    fn may_serve_checkpoint(&self) -> bool {
        false
    }

    /// Receives the result that the fit would have if it were cancelled now. It is called before
    /// [`Self::point`] for the same iteration.
    fn checkpoint(&self, _so_far: Fit) {}
}

/// A watcher that takes no trace and no checkpoints. It holds only the flag that cancels the fit.
pub struct Unwatched<'a>(pub &'a AtomicBool);

impl Watcher for Unwatched<'_> {
    fn cancel(&self) -> &AtomicBool {
        self.0
    }

    fn wants_point(&self, _: u64) -> bool {
        false
    }

    fn point(&self, _: TracePoint) {}
}

/// A watcher that takes no trace and no checkpoints, but has another watcher's flag for cancelling
/// and its place in a batch.
pub struct Untraced<'a>(pub &'a dyn Watcher);

impl Watcher for Untraced<'_> {
    fn cancel(&self) -> &AtomicBool {
        self.0.cancel()
    }

    fn run_in_batch(&self) -> Option<&RunInBatch> {
        self.0.run_in_batch()
    }

    fn wants_point(&self, _: u64) -> bool {
        false
    }

    fn point(&self, _: TracePoint) {}
}

/// Wraps a watcher so that it takes no checkpoints, for a fit that could not be resumed from one.
pub struct Uncheckpointed<'a>(pub &'a dyn Watcher);

impl Watcher for Uncheckpointed<'_> {
    fn cancel(&self) -> &AtomicBool {
        self.0.cancel()
    }

    fn run_in_batch(&self) -> Option<&RunInBatch> {
        self.0.run_in_batch()
    }

    fn wants_point(&self, iteration: u64) -> bool {
        self.0.wants_point(iteration)
    }

    fn point(&self, point: TracePoint) {
        self.0.point(point);
    }
}
