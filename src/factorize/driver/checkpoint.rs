//! What a fit tells whoever runs it, and what it needs to go on after an interruption.

use std::sync::atomic::AtomicBool;

use serde::{Deserialize, Serialize};

use super::outcome::{Fit, TracePoint};
use crate::matrix::Dense;

pub trait Watcher {
    /// Setting this ends the fit with the best factors so far.
    fn cancel(&self) -> &AtomicBool;

    /// Gets every iteration's point. The last describes the factors returned.
    fn point(&self, point: TracePoint);

    fn wants_checkpoint(&self) -> bool {
        false
    }

    /// The result if the fit were cancelled now. It comes before the point of its iteration.
    fn checkpoint(&self, _so_far: Fit) {}
}

/// The best factors so far. A method's own memory, such as its momentum, begins afresh from them.
#[derive(Clone)]
pub struct Checkpoint {
    pub w: Dense,
    pub h: Dense,
    pub resume_point: ResumePoint,
}

/// How far a fit has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ResumePoint {
    pub iteration: u64,
    pub inner_iterations: u64,
    pub seconds: f64,
    /// What the papers' stopping rules compare with.
    pub first_gradient_norm: Option<f64>,
    /// How many of the `retries` have been begun.
    pub retry: u64,
}
