//! What a fit reports while it runs and when it ends.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::dominance::DominantLine;
use super::restarts::RestartSummary;
use crate::choice::choice;
use crate::factorize::backend::BackendError;
use crate::factorize::loss::Dispersion;
use crate::factorize::noise::LineFit;
use crate::factorize::spec::{FitPlan, Precision};
use crate::matrix::{Dense, Labels};
use crate::warning::Warning;

pub struct Fit {
    pub w: Dense,
    pub h: Dense,
    pub result: FitResult,
    pub warnings: Vec<Warning>,
    /// The counters from which a fit continues if it is resumed from these factors.
    pub resume_point: ResumePoint,
    /// The lines that [`Self::with_labels`] will warn of, once their labels are known.
    pub(super) dominant: Vec<DominantLine>,
}

impl Fit {
    /// Adds the warnings that name a row or a column of V by its label.
    pub fn with_labels(mut self, labels: &Labels) -> Self {
        self.warnings.extend(self.dominant.drain(..).map(|line| line.warning(labels)));
        self
    }

    /// Merges this projection with the fit that `found` its parts. The factors and the errors stay
    /// those of the projection. The iterations, the time, the stop reason and the warnings become
    /// those of the fit.
    pub fn with_history_of(mut self, found: Self) -> Self {
        let FitResult { iterations, inner_iterations, seconds, stop_reason, converged, l1, .. } =
            found.result;
        // If the projection was interrupted, the result as a whole counts as interrupted.
        if !self.result.stop_reason.is_interruption() {
            (self.result.stop_reason, self.result.converged) = (stop_reason, converged);
            self.warnings = found.warnings;
        }
        self.result = FitResult { iterations, inner_iterations, seconds, l1, ..self.result };
        Self { resume_point: found.resume_point, ..self }
    }
}

/// How far a fit has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ResumePoint {
    pub iteration: u64,
    pub inner_iterations: u64,
    pub seconds: f64,
    /// The projected gradient norm of the start. The gradient rules stop at `tol` times this.
    pub first_gradient_norm: Option<f64>,
    /// How many of the `retries` have been begun.
    pub retry: u64,
}

/// Describes the very factors that are served, measured in double precision.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FitResult {
    /// The number of components.
    pub rank: usize,
    /// ‖V − WSH‖ / ‖V‖, without weights, over the cells that count.
    pub relative_error: f64,
    /// ‖V − WSH‖.
    pub residual_norm: f64,
    /// The loss: ½‖V − WSH‖² or the divergence, each cell times its weight.
    pub objective: f64,
    /// What the penalties add to `objective`. The fit minimises the sum.
    pub penalty: f64,
    /// What `shrink=auto` has added to that sum.
    #[serde(default)]
    pub shrinkage: f64,
    /// Under `robust`, the loss with each outlier at its discounted weight. With `uncertainty`,
    /// EPA's Q(robust) is twice this, and Q(true) twice `objective`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub robust_objective: Option<f64>,
    /// Under `robust`, how many cells are outliers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub discounted_cells: Option<u64>,
    /// Under loss=negative_binomial, the α of the variance μ + α·μ², as given or as estimated.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dispersion: Option<f64>,
    /// Under an `auto` L1 penalty, the strength that the parts were found with. Absent if even the
    /// weakest raised the loss too much, and for a consensus.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub l1: Option<f64>,
    pub projected_gradient_norm: f64,
    pub iterations: u64,
    /// Iterations of the subproblem solver, summed over the fit.
    pub inner_iterations: u64,
    /// Solving time, the start included.
    pub seconds: f64,
    pub stop_reason: StopReason,
    /// Whether `stop` or `target_error` was met.
    pub converged: bool,
    /// The share of W's entries that are zero (below 1e-6 of their root mean square), from 0 to 1.
    pub sparseness_w: f64,
    pub sparseness_h: f64,
    /// The arithmetic of the last iteration.
    pub precision: Precision,
    #[serde(default)]
    #[schema(required)]
    pub device: Processor,
    /// How many MPI processes shared the fit. Absent for one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub processes: Option<usize>,
    /// How the starts compare, if there were several. The other fields describe the best.
    pub restarts: Option<RestartSummary>,
    /// Each component's share of the fit over the cells that count. Present only if some cells are
    /// left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shares: Option<Vec<f64>>,
    /// For each component, how closely the job's other runs reproduce its part, from 0 to 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stability: Option<Vec<f64>>,
    /// For each component, the share of the bootstrap fits that found its part again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub found_again: Option<Vec<f64>>,
    /// How many bootstrap fits there were. Fewer than `bootstrap` if the job was cut short.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bootstrap_fits: Option<usize>,
}

impl FitResult {
    pub fn last_point(&self) -> TracePoint {
        TracePoint {
            iteration: self.iterations,
            seconds: self.seconds,
            objective: self.objective,
            relative_error: self.relative_error,
            projected_gradient_norm: self.projected_gradient_norm,
            residual_norm: self.residual_norm,
            inner_iterations: self.inner_iterations,
            sparseness_w: self.sparseness_w,
            sparseness_h: self.sparseness_h,
            penalty: self.penalty,
        }
    }

    /// This result's measures as sums over cells. A caller can add further cells to them, and pass
    /// the total to [`Self::set_errors`].
    pub fn as_sums(&self) -> LineFit {
        LineFit {
            loss: self.objective,
            robust_loss: self.robust_objective.unwrap_or(self.objective),
            discounted: self.discounted_cells.unwrap_or(0) as f64,
            residual_squares: self.residual_norm.powi(2),
            ..LineFit::default()
        }
    }

    /// Replaces the loss and the errors by those that follow from these sums over `cells`.
    pub fn set_errors(&mut self, cells: LineFit, robust: bool) {
        (self.objective, self.residual_norm) = (cells.loss, cells.residual_squares.sqrt());
        self.relative_error = self.residual_norm / cells.data_squares.sqrt();
        self.robust_objective = robust.then_some(cells.robust_loss);
        self.discounted_cells = robust.then_some(cells.discounted as u64);
    }

    pub fn new(
        plan: &FitPlan,
        last: TracePoint,
        stop_reason: StopReason,
        precision: Precision,
    ) -> Self {
        Self {
            rank: plan.rank(),
            penalty: last.penalty,
            relative_error: last.relative_error,
            residual_norm: last.residual_norm,
            objective: last.objective,
            projected_gradient_norm: last.projected_gradient_norm,
            iterations: last.iteration,
            inner_iterations: last.inner_iterations,
            seconds: last.seconds,
            stop_reason,
            converged: stop_reason.converged(),
            sparseness_w: last.sparseness_w,
            sparseness_h: last.sparseness_h,
            precision,
            device: Processor::Cpu,
            processes: None,
            restarts: None,
            l1: None,
            shares: None,
            stability: None,
            found_again: None,
            bootstrap_fits: None,
            shrinkage: 0.0,
            robust_objective: None,
            discounted_cells: None,
            dispersion: plan.loss().dispersion().map(Dispersion::or_zero),
        }
    }
}

choice! {
    /// Where the job ran. It is `gpu` if a GPU did any of its runs.
    #[derive(Default)]
    pub enum Processor { #[default] Cpu, Gpu }
}

choice! {
    pub enum StopReason {
        Progress,
        ProjectedGradient,
        ApproximateGradient,
        TargetError,
        MaxIterations,
        MaxSeconds,
        Cancelled,
        Stalled,
    }
}

impl StopReason {
    /// Whether something outside the fit ended it.
    pub fn is_interruption(self) -> bool {
        matches!(self, Self::Cancelled | Self::MaxSeconds)
    }

    pub fn converged(self) -> bool {
        !matches!(self, Self::MaxIterations | Self::MaxSeconds | Self::Cancelled | Self::Stalled)
    }
}

/// The state after one iteration. Iteration 0 is the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct TracePoint {
    pub iteration: u64,
    pub seconds: f64,
    pub objective: f64,
    pub relative_error: f64,
    pub projected_gradient_norm: f64,
    pub residual_norm: f64,
    /// Iterations of the subproblem solver, summed since the start.
    pub inner_iterations: u64,
    pub sparseness_w: f64,
    pub sparseness_h: f64,
    pub penalty: f64,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum FitError {
    #[error(
        "the fit overflowed at iteration {iteration}: its start or its steps are far beyond the \
         scale of the matrix. Leave the start, `precision` and `solver_options` at their defaults."
    )]
    NonFinite { iteration: u64 },
    #[error("the fit was cancelled before it had any factors to serve")]
    Cancelled,
    #[error(transparent)]
    Backend(#[from] BackendError),
}
