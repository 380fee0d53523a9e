//! What a fit is asked to do.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Solver;
use crate::choice::choice;

/// Every choice that shapes a fit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Settings {
    /// The number of components, at most min(rows, cols). Required unless a factor implies it.
    #[schema(minimum = 1)]
    pub rank: usize,
    pub solver: Solver,
    /// The nsNMF smoothing: V ≈ W·S·H with S = (1−θ)·I + θ/rank. Default 0.
    #[schema(minimum = 0, maximum = 1)]
    pub theta: f64,
    pub init: Init,
    /// Seeds the start. Default 0.
    pub seed: u64,
    pub stop: StopRule,
    /// The tolerance of `stop`; 0 switches the rule off. Default 1e-4 for `progress` and 1e-7 for
    /// `projected_gradient`.
    #[schema(minimum = 0)]
    pub tol: f64,
    /// Default 10000.
    pub max_iterations: u64,
    /// Stop after this much solving time. No limit by default.
    pub max_seconds: Option<f64>,
    /// Stop once the relative error is at most this.
    #[schema(minimum = 0)]
    pub target_error: Option<f64>,
    pub precision: Precision,
}

impl Settings {
    pub fn new(rank: usize) -> Self {
        Self {
            rank,
            solver: Solver::Auto,
            theta: 0.0,
            init: Init::Auto,
            seed: 0,
            stop: StopRule::Progress,
            tol: StopRule::Progress.default_tol(),
            max_iterations: 10_000,
            max_seconds: None,
            target_error: None,
            precision: Precision::Auto,
        }
    }

    /// Replaces `auto` in `solver` and `init` with what it stands for.
    pub fn resolved(mut self) -> Self {
        if self.solver == Solver::Auto {
            self.solver = Solver::Ehals;
        }
        if self.init == Init::Auto {
            self.init = Init::Nndsvd;
        }
        self
    }
}

choice! {
    /// The start, where `w0` and `h0` do not give one. `nndsvd` (Boutsidis and Gallopoulos 2008)
    /// comes from a randomized SVD; `nndsvda` fills its zeros with the mean, `nndsvdar` with small
    /// random values.
    pub enum Init { Auto, Nndsvd, Nndsvda, Nndsvdar, Random }
}

choice! {
    /// `progress`: ten iterations lowered the error by less than `tol` of itself.
    /// `projected_gradient`: the projected gradient norm is below `tol` of its first value.
    pub enum StopRule { Progress, ProjectedGradient }
}

impl StopRule {
    pub fn default_tol(self) -> f64 {
        match self {
            Self::Progress => 1e-4,
            Self::ProjectedGradient => 1e-7,
        }
    }
}

choice! {
    /// The arithmetic of the iterations. `auto` uses `f32` while it cannot limit the answer.
    pub enum Precision { Auto, F32, F64 }
}
