//! What passes between a fit and whoever runs it.

use std::sync::atomic::AtomicBool;

use crate::factorize::backend::Seat;
use crate::factorize::report::{Fit, TracePoint};

pub trait Watcher {
    /// Setting this ends the fit with the best factors so far.
    fn cancel(&self) -> &AtomicBool;

    /// The fit's place in a batch, if it has one.
    fn seat(&self) -> Option<&Seat> {
        None
    }

    /// Whether this iteration's point is worth its gradient.
    fn wants_point(&self, iteration: u64) -> bool;

    /// Gets at least those points, and a last one that describes the factors returned.
    fn point(&self, point: TracePoint);

    fn wants_checkpoint(&self) -> bool {
        false
    }

    /// Otherwise a checkpoint is only to resume from, and need not hold the best factors.
    fn may_serve_checkpoint(&self) -> bool {
        false
    }

    /// The result if the fit were cancelled now. It comes before the point of its iteration.
    fn checkpoint(&self, _so_far: Fit) {}
}

/// For a fit that nobody follows, with the flag that cancels it.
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

/// For a fit that nobody follows, but that is cancelled and placed as this watcher's is.
pub struct Quiet<'a>(pub &'a dyn Watcher);

impl Watcher for Quiet<'_> {
    fn cancel(&self) -> &AtomicBool {
        self.0.cancel()
    }

    fn seat(&self) -> Option<&Seat> {
        self.0.seat()
    }

    fn wants_point(&self, _: u64) -> bool {
        false
    }

    fn point(&self, _: TracePoint) {}
}

/// For a fit that would not resume from a checkpoint.
pub struct Uncheckpointed<'a>(pub &'a dyn Watcher);

impl Watcher for Uncheckpointed<'_> {
    fn cancel(&self) -> &AtomicBool {
        self.0.cancel()
    }

    fn seat(&self) -> Option<&Seat> {
        self.0.seat()
    }

    fn wants_point(&self, iteration: u64) -> bool {
        self.0.wants_point(iteration)
    }

    fn point(&self, point: TracePoint) {
        self.0.point(point);
    }
}
