//! One fit, from its start or its checkpoint to its result.

use std::time::Instant;

use super::checkpoint::Checkpoint;
use super::diagnose;
use super::fitting::{Ending, Fitting, Start};
use super::outcome::{Fit, FitError, FitResult};
use super::watcher::{Unwatched, Watcher};
use crate::factorize::problem::{Given, Observations, Pair, Problem, ScaledObservations};
use crate::factorize::settings::{Loss, Settings, Shape};

/// The iterations that a fit of rank one or two gets, to show that it does as well.
const TRIAL_ITERATIONS: u64 = 300;

/// With the noise taken as known.
pub(super) fn fit(
    observations: &Observations,
    given: &Given,
    settings: &Settings,
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let started = Instant::now();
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
    let resume_point =
        resume.as_ref().map(|checkpoint| checkpoint.resume_point).unwrap_or_default();
    let mut fitting = Fitting::new(scaled, problem, settings, resume_point, started, watcher);
    fitting.keeps_order = given.w.is_some() || given.h.is_some();
    let start = match resume {
        Some(Checkpoint { w, h, .. }) => Start::Resumed(problem.units.import(&Pair { w, h })),
        None => Start::From(known),
    };
    let ending = fitting.best_attempt(start)?;
    let point = fitting.point(&ending.measures);
    watcher.point(point);

    if both_free {
        warnings.extend(fitting.redundancy(&ending, |rank| loss_at(rank, &fitting)));
        warnings.extend(fitting.cancelling(&ending));
    }
    let Ending { mut x, shares, dominant, overreach, measures, reason, precision, .. } = ending;
    warnings.extend(diagnose::unobserved(observations.unobserved_lines()));
    if settings.loss != Loss::Frobenius {
        warnings.extend(diagnose::unfitted(given, &fitting.empty));
    }
    warnings.extend(overreach.map(|cell| diagnose::overreaching(cell, scaled.v.unit, settings)));
    warnings.extend(diagnose::unconverged(reason, settings));
    if let Some((side, fixed)) = problem.fixed.and_then(|side| Some((side, given.factor(side)?))) {
        x[side] = fixed.clone();
    }
    let result = FitResult {
        shares: fitting.reported(shares),
        shrinkage: measures.shrinkage,
        ..FitResult::new(settings, point, reason, precision)
    };
    Ok(Fit { w: x.w, h: x.h, result, warnings, dominant, resume_point: fitting.resume_point() })
}

/// The loss that a short fit of the same problem reaches at another rank.
fn loss_at(rank: usize, &Fitting { scaled, settings, halt, .. }: &Fitting) -> Option<f64> {
    let ((rows, cols), weighted) = (scaled.v.matrix.shape(), scaled.weights.is_some());
    let shape = Shape { rows, cols, fixed: None, given: false, weighted, restarted: false };
    let mut settings =
        Settings { rank, max_iterations: TRIAL_ITERATIONS, ..settings.by_default_method() }
            .resolve(shape)
            .ok()?;
    settings.solver_options.retries = None;
    let (problem, watcher) =
        (Problem::new(scaled, &Given::default(), &settings), Unwatched(halt.cancel));
    let mut trial =
        Fitting::new(scaled, problem, &settings, Default::default(), Instant::now(), &watcher);
    trial.halt = halt;
    let ending = (!halt.requested()).then(|| trial.best_attempt(Start::From(Pair::default())))?;
    Some(ending.ok()?.measures.objective)
}
