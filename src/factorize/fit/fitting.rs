//! What a fit keeps while it runs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ndarray::Array2;

use super::conditioning::is_ill_conditioned;
use super::stopping::Stopping;
use super::watcher::Watcher;
use crate::factorize::backend::cuda::Placed;
use crate::factorize::backend::{Seat, Setup};
use crate::factorize::objective::{
    Details, Factors, Measures, Operands, Pair, Pinned, Pins, Prior, Problem, ScaledObservations,
    Units,
};
use crate::factorize::report::DominantLine;
use crate::factorize::report::ResumePoint;
use crate::factorize::report::WildPrediction;
use crate::factorize::report::{FitError, Processor, StopReason, TracePoint};
use crate::factorize::solvers::Halt;
use crate::factorize::spec::{DataSize, Precision, Settings};
use crate::factorize::start::Partial;
use crate::kernels::Real;
use crate::matrix::Dense;

pub(super) struct Fitting<'a> {
    pub scaled: &'a ScaledObservations<'a>,
    /// If the data are on a GPU.
    pub gpu: Option<&'a Placed<'a>>,
    pub settings: &'a Settings,
    pub problem: Problem,
    pub pinned: Arc<Pinned>,
    /// The columns of Wᵀ and H that belong to rows and columns of V with only zeros.
    pub empty: Pair<Vec<usize>>,
    /// Whether the user has given the components an order.
    pub keeps_order: bool,
    pub halt: Halt<'a>,
    pub stopping: Stopping<'a>,
    pub started: Instant,
    /// Spent before the checkpoint that this run began from.
    pub earlier_seconds: f64,
    /// That of the checkpoint, and the present one.
    pub first_iteration: u64,
    pub iteration: u64,
    pub inner_iterations: u64,
    pub retry: u64,
    /// The iteration at which this start began.
    pub attempt_began: u64,
    /// Whether the steps are now those of the polish.
    pub polishing: bool,
    /// What `shrink=auto` holds the factors to, as last learned.
    pub prior: Option<Arc<Prior>>,
    /// During a retry, the best result so far. The trace shows it until it is beaten.
    pub incumbent: Option<Served>,
    /// If the fit may be interrupted within a step.
    pub fallback: Option<Fallback>,
    pub watcher: &'a dyn Watcher,
}

/// What an interrupted fit would serve.
pub(super) struct Fallback {
    /// A start has no measures.
    pub saved: Option<(Factors<f64>, Precision, Option<Measures>)>,
    pub last_measured: Instant,
}

pub(super) enum Start {
    From(Partial),
    Resumed(Factors<f64>),
    Retry,
}

pub(super) struct Served {
    /// In the user's units.
    pub x: Pair<Dense>,
    /// The scaled units that `gram` is in.
    pub units: Units,
    pub gram: Pair<Array2<f64>>,
    pub shares: Vec<f64>,
    pub dominant: Vec<DominantLine>,
    /// The worst prediction, if it is far outside the data.
    pub wild_predictions: Option<WildPrediction>,
    pub measures: Measures,
    pub reason: StopReason,
    pub precision: Precision,
}

impl<'a> Fitting<'a> {
    pub fn new(
        scaled: &'a ScaledObservations<'a>,
        problem: Problem,
        settings: &'a Settings,
        from: ResumePoint,
        started: Instant,
        watcher: &'a dyn Watcher,
    ) -> Self {
        let left = settings.seconds_left(from.seconds);
        let allowed = left.and_then(|left| Duration::try_from_secs_f64(left).ok());
        let (empty_rows, empty_cols) = scaled.v.empty_lines().clone();
        Self {
            scaled,
            gpu: None,
            settings,
            problem,
            empty: Pair { w: empty_rows, h: empty_cols },
            pinned: Arc::default(),
            keeps_order: false,
            halt: Halt {
                cancel: watcher.cancel(),
                deadline: allowed.and_then(|time| started.checked_add(time)),
            },
            stopping: Stopping::new(settings, from.first_gradient_norm),
            started,
            earlier_seconds: from.seconds,
            first_iteration: from.iteration,
            iteration: from.iteration,
            inner_iterations: from.inner_iterations,
            retry: from.retry,
            attempt_began: 0,
            polishing: false,
            prior: None,
            incumbent: None,
            fallback: None,
            watcher,
        }
    }

    pub fn pin(&mut self, pins: &Pins) {
        let lines = Pair::from_fn(|side| self.scaled.v.width(side));
        self.pinned = Arc::new(Pinned::new(pins, self.settings.rank, lines, self.problem.units));
    }

    pub fn setup<'b, T: Real>(&self, operands: &'b Operands<T>) -> Setup<'b, T>
    where
        'a: 'b,
    {
        Setup {
            operands,
            problem: self.problem,
            settings: self.settings,
            pinned: Arc::clone(&self.pinned),
            prior: self.prior.clone(),
        }
    }

    pub fn finite(&self, measures: Measures) -> Result<Measures, FitError> {
        let numbers = [
            measures.objective + measures.penalty + measures.shrinkage,
            measures.relative_error,
            measures.projected_gradient_norm().unwrap_or(0.0),
        ];
        match numbers.into_iter().all(f64::is_finite) {
            true => Ok(measures),
            false => Err(FitError::NonFinite { iteration: self.iteration }),
        }
    }

    pub fn data_size(&self) -> DataSize {
        let (v, weighted) = (self.scaled.v.matrix, self.scaled.weights.is_some());
        let ((rows, cols), entries) = (v.shape(), v.is_sparse().then(|| v.count()));
        let only_listed = weighted && !self.scaled.inverted;
        DataSize { rows, cols, entries, bytes: v.bytes(), streamed: false, weighted, only_listed }
    }

    pub fn may_polish(&self) -> bool {
        self.settings.solver_options.polish == Some(true) && self.settings.tol > 0.0
    }

    /// A `thorough` one goes on to a tenth of the tolerance.
    pub fn begin_polish(&mut self, thorough: bool) {
        self.polishing = true;
        if thorough {
            self.stopping.tighten();
        }
    }

    pub fn is_ill_conditioned(&self, x: &Factors<f64>) -> bool {
        is_ill_conditioned(x, self.scaled, self.problem, self.settings)
    }

    /// The shares that cannot be had from W and H alone.
    pub fn reported(&self, shares: Vec<f64>) -> Option<Vec<f64>> {
        self.scaled.has_gaps.then_some(shares)
    }

    pub fn device(&self) -> Processor {
        if self.gpu.is_some() { Processor::Gpu } else { Processor::Cpu }
    }

    /// An error if the GPU has failed beneath a product, or the run has been abandoned.
    pub fn check_backend(&self) -> Result<(), FitError> {
        self.watcher.seat().map_or(Ok(()), Seat::check)?;
        Ok(self.gpu.map_or(Ok(()), Placed::check)?)
    }

    pub fn processes(&self) -> Option<usize> {
        self.scaled.own.as_ref().map(|(share, _)| share.group.size())
    }

    pub fn resume_point(&self) -> ResumePoint {
        ResumePoint {
            iteration: self.iteration,
            inner_iterations: self.inner_iterations,
            seconds: self.earlier_seconds + self.started.elapsed().as_secs_f64(),
            first_gradient_norm: self.stopping.first_gradient_norm,
            retry: self.retry,
        }
    }

    /// `None` for measures without their details.
    pub fn point(&self, measures: &Measures) -> Option<TracePoint> {
        let measures = self
            .incumbent
            .as_ref()
            .map(|best| &best.measures)
            .filter(|best| best.relative_loss < measures.relative_loss)
            .unwrap_or(measures);
        let Details { projected_gradient_norm, sparseness } = measures.details?;
        Some(TracePoint {
            iteration: self.iteration,
            seconds: self.resume_point().seconds,
            objective: measures.objective,
            penalty: measures.penalty,
            relative_error: measures.relative_error,
            projected_gradient_norm,
            residual_norm: measures.relative_error
                * self.scaled.v.norm_squared.sqrt()
                * self.scaled.v.unit,
            inner_iterations: self.inner_iterations,
            sparseness_w: sparseness.w,
            sparseness_h: sparseness.h,
        })
    }
}
