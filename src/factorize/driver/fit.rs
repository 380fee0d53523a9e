//! One fit, from its start or its checkpoint to its result.

use std::time::{Duration, Instant};

use super::checkpoint::{Checkpoint, ResumePoint};
use super::diagnose;
use super::fitting::{Ending, Fitting, Start};
use super::outcome::{Fit, FitError, FitResult};
use super::stopping::Stopping;
use super::watcher::Watcher;
use crate::factorize::problem::{Given, Observations, Pair, Problem, ScaledObservations};
use crate::factorize::settings::{Loss, ModelKind, Settings};
use crate::factorize::solvers::Halt;

/// Factorizes data that are not all zero, with resolved settings, afresh or from a checkpoint.
pub fn factorize(
    observations: &Observations,
    given: &Given,
    settings: &Settings,
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let resume_point =
        resume.as_ref().map_or_else(ResumePoint::default, |checkpoint| checkpoint.resume_point);
    let now = Instant::now();
    let scaled = &ScaledObservations::new(observations, settings);
    let problem = match resume.as_ref().filter(|_| given.fixed.is_none()) {
        // A checkpoint is balanced, however lopsided the start was.
        Some(Checkpoint { w, h, .. }) => {
            let reached = Given { w: Some(w.clone()), h: Some(h.clone()), fixed: None };
            Problem::new(scaled, &reached, settings)
        }
        None => Problem::new(scaled, given, settings),
    };
    let known =
        Pair::from_fn(|side| given.factor(side).map(|x| problem.units.import_factor(side, x)));
    let both_free = problem.fixed.is_none();
    let mut warnings = Vec::from_iter(diagnose::identical_start(&known).filter(|_| both_free));
    let allowed = settings.max_seconds.and_then(|limit| {
        Duration::try_from_secs_f64((limit - resume_point.seconds).max(0.0)).ok()
    });
    let (empty_rows, empty_cols) = observations.v.empty_lines();
    let mut fitting = Fitting {
        scaled,
        settings,
        problem,
        empty: Pair { w: empty_rows, h: empty_cols },
        keeps_order: given.w.is_some() || given.h.is_some(),
        halt: Halt {
            cancel: watcher.cancel(),
            deadline: allowed.and_then(|time| now.checked_add(time)),
        },
        stopping: Stopping::new(settings, resume_point.first_gradient_norm),
        started: now,
        earlier_seconds: resume_point.seconds,
        iteration: resume_point.iteration,
        inner_iterations: resume_point.inner_iterations,
        retry: resume_point.retry,
        polishing: false,
        prior: None,
        incumbent: None,
        watcher,
    };
    let start = match resume {
        Some(Checkpoint { w, h, .. }) => Start::Resumed(problem.units.import(&Pair { w, h })),
        None => Start::From(known),
    };
    let Ending { mut x, gram, shares, overreach, measures, reason, precision } =
        fitting.best_attempt(start)?;
    let point = fitting.point(&measures);
    watcher.point(point);

    if both_free {
        let bounded = (scaled.weights.is_none() && settings.model == ModelKind::Nmf)
            .then_some(point.relative_error);
        warnings.extend(diagnose::redundant_components(&scaled.v, &gram, settings, bounded));
    }
    warnings.extend(diagnose::unobserved(observations.unobserved_lines()));
    if settings.loss != Loss::Frobenius {
        warnings.extend(diagnose::unfitted(given, &fitting.empty));
    }
    warnings.extend(overreach.map(|cell| diagnose::overreaching(cell, scaled.v.unit, settings)));
    warnings.extend(diagnose::unconverged(reason, settings));
    if let Some((side, fixed)) = problem.fixed.and_then(|side| Some((side, given.factor(side)?))) {
        x[side] = fixed.clone();
    }
    Ok(Fit {
        w: x.w,
        h: x.h,
        result: FitResult {
            shares: fitting.reported(shares),
            shrinkage: measures.shrinkage,
            ..FitResult::new(settings.rank, point, reason, precision)
        },
        warnings,
        resume_point: fitting.resume_point(),
    })
}
