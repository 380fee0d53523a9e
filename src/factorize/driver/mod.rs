//! Runs a fit from its start or its checkpoint to its result. A method only takes the steps.

mod attempts;
mod descent;

use std::time::{Duration, Instant};

use ndarray::Array2;

use super::cells::Cells;
use super::checkpoint::{Checkpoint, Mark, Watcher};
use super::data::Data;
use super::given::Given;
use super::halt::Halt;
use super::measures::Measures;
use super::outcome::{Fit, FitError, FitResult, StopReason, TracePoint};
use super::pair::{Factors, Pair};
use super::problem::Problem;
use super::settings::{Loss, ModelKind, Precision, Settings};
use super::stopping::Stopping;
use super::{diagnose, init};
use crate::matrix::Dense;

/// Factorizes data that are not all zero, with resolved settings, afresh or from a checkpoint.
pub fn factorize(
    data: &Data,
    given: &Given,
    settings: &Settings,
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let mark = resume.as_ref().map_or_else(Mark::default, |checkpoint| checkpoint.mark);
    let now = Instant::now();
    let cells = &Cells::new(data, settings);
    let problem = Problem::new(cells, given, settings);
    let known = Pair::from_fn(|side| given.factor(side).map(|x| problem.units.import(side, x)));
    let both_free = problem.fixed.is_none();
    let mut warnings = Vec::from_iter(diagnose::identical_start(&known).filter(|_| both_free));
    let allowed = settings
        .max_seconds
        .and_then(|limit| Duration::try_from_secs_f64((limit - mark.seconds).max(0.0)).ok());
    let (empty_rows, empty_cols) = data.v.empty_lines();
    let mut run = Run {
        cells,
        settings,
        problem,
        empty: Pair { w: empty_rows, h: empty_cols },
        halt: Halt {
            cancel: watcher.cancel(),
            deadline: allowed.and_then(|time| now.checked_add(time)),
        },
        stopping: Stopping::new(settings, mark.first_gradient_norm),
        started: now,
        earlier_seconds: mark.seconds,
        iteration: mark.iteration,
        inner_iterations: mark.inner_iterations,
        retry: mark.retry,
        incumbent: None,
        watcher,
    };
    let start = match resume {
        Some(Checkpoint { w, h, .. }) => {
            let x = Pair { w, h };
            Start::Resumed(Pair::from_fn(|side| problem.units.import(side, &x[side])))
        }
        None => Start::From(known),
    };
    let Ending { mut x, gram, measures, reason, precision } = run.best_attempt(start)?;
    let point = run.point(&measures);
    watcher.point(point);

    if both_free {
        let bounded = (cells.weights.is_none() && settings.model == ModelKind::Nmf)
            .then_some(point.relative_error);
        warnings.extend(diagnose::redundant_components(&cells.v, &gram, settings, bounded));
    }
    warnings.extend(diagnose::unobserved(data.unobserved_lines()));
    if settings.loss != Loss::Frobenius {
        warnings.extend(diagnose::unfitted(given, &run.empty));
    }
    warnings.extend(diagnose::unconverged(reason, settings));
    if let Some((side, fixed)) = problem.fixed.and_then(|side| Some((side, given.factor(side)?))) {
        x[side] = fixed.clone();
    }
    Ok(Fit {
        w: x.w,
        h: x.h,
        result: FitResult::new(settings.rank, point, reason, precision),
        warnings,
        mark: run.mark(),
    })
}

struct Run<'a> {
    cells: &'a Cells<'a>,
    settings: &'a Settings,
    problem: Problem,
    /// The columns of Wᵀ and H that belong to rows and columns of V with only zeros.
    empty: Pair<Vec<usize>>,
    halt: Halt<'a>,
    stopping: Stopping<'a>,
    started: Instant,
    /// Spent before the checkpoint that this run began from.
    earlier_seconds: f64,
    iteration: u64,
    inner_iterations: u64,
    retry: u64,
    /// During a retry, the best result so far. The trace shows it until it is beaten.
    incumbent: Option<Ending>,
    watcher: &'a dyn Watcher,
}

enum Start {
    From(init::Partial),
    Resumed(Factors<f64>),
    Retry,
}

struct Ending {
    /// In the user's units.
    x: Pair<Dense>,
    gram: Pair<Array2<f64>>,
    measures: Measures,
    reason: StopReason,
    precision: Precision,
}

impl Run<'_> {
    fn mark(&self) -> Mark {
        Mark {
            iteration: self.iteration,
            inner_iterations: self.inner_iterations,
            seconds: self.earlier_seconds + self.started.elapsed().as_secs_f64(),
            first_gradient_norm: self.stopping.first_gradient_norm,
            retry: self.retry,
        }
    }

    fn point(&self, measures: &Measures) -> TracePoint {
        let measures = self
            .incumbent
            .as_ref()
            .map(|best| &best.measures)
            .filter(|best| best.misfit < measures.misfit)
            .unwrap_or(measures);
        TracePoint {
            iteration: self.iteration,
            seconds: self.mark().seconds,
            objective: measures.objective,
            penalty: measures.penalty,
            relative_error: measures.relative_error,
            projected_gradient_norm: measures.projected_gradient_norm,
            residual_norm: measures.relative_error
                * self.cells.v.norm_squared.sqrt()
                * self.cells.v.unit,
            inner_iterations: self.inner_iterations,
            sparseness_w: measures.sparseness.w,
            sparseness_h: measures.sparseness.h,
        }
    }
}
