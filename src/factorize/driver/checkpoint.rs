//! What a fit needs to go on after an interruption.

use serde::{Deserialize, Serialize};

use crate::matrix::Dense;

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
