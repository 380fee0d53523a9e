//! One fit, from its start or its checkpoint to its result.

use std::time::Instant;

use super::checkpoint::Checkpoint;
use super::fitting::{Fitting, Served, Start};
use super::watcher::{Unwatched, Watcher};
use crate::factorize::backend::Seat;
use crate::factorize::objective::{Given, Observations, Pair, Pins, Problem, ScaledObservations};
use crate::factorize::report::warnings;
use crate::factorize::report::{Fit, FitError, FitResult};
use crate::factorize::spec::{Settings, Shape};
use crate::factorize::start::{Partial, match_to_masks};
use crate::kernels::{Multiplier, Side};

/// The iterations of a fit that only serves another.
const TRIAL_ITERATIONS: u64 = 300;
const ROUGH_TOL: f64 = 1e-3;

/// With the noise taken as known.
pub(super) fn fit(
    observations: &Observations,
    given: &Given,
    settings: &Settings,
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let started = Instant::now();
    let placed = watcher.seat().map(|seat| seat.place_on_gpu(observations)).transpose()?.flatten();
    let in_stack = watcher.seat().and_then(Seat::join_stack);
    let mut scaled = ScaledObservations::new(observations, settings);
    scaled.v.multiplier = placed.as_ref().map(|placed| placed as &dyn Multiplier);
    scaled.v.stack = in_stack.as_ref();
    let scaled = &scaled;
    let problem = match resume.as_ref().filter(|_| given.fixed.is_none()) {
        // A checkpoint is balanced, however lopsided the start was.
        Some(Checkpoint { w, h, .. }) => {
            let reached = Given {
                w: Some(w.clone()),
                h: Some(h.clone()),
                fixed: None,
                pins: given.pins.clone(),
            };
            Problem::new(scaled, &reached, settings)
        }
        None => Problem::new(scaled, given, settings),
    };
    let known =
        Pair::from_fn(|side| given.factor(side).map(|x| problem.units.import_factor(side, x)));
    let both_free = problem.fixed.is_none() && given.pins.is_empty();
    let mut warnings = Vec::from_iter(warnings::identical_start(&known).filter(|_| both_free));
    let resume_point =
        resume.as_ref().map(|checkpoint| checkpoint.resume_point).unwrap_or_default();
    let mut fitting = Fitting::new(scaled, problem, settings, resume_point, started, watcher);
    fitting.gpu = placed.as_ref();
    fitting.pin(&given.pins);
    fitting.keeps_order = given.has_order();
    let ending = fitting.interruptibly(|fitting| {
        let start = match resume {
            Some(Checkpoint { w, h, .. }) => {
                let x = problem.units.import(&Pair { w, h });
                fitting.save_start(&x);
                Start::Resumed(x)
            }
            None if given.has_order() && known.w.is_none() && known.h.is_none() => {
                Start::From(unmasked(given, fitting).unwrap_or_default())
            }
            None => Start::From(known),
        };
        fitting.best_attempt(start)
    });
    let Some(ending) = ending.transpose()? else {
        let fit = fitting.interrupted(observations, given)?;
        watcher.point(fit.result.last_point());
        return Ok(with_given(fit, given));
    };
    let point = fitting.point(&ending.measures).expect("the served factors are measured in detail");
    watcher.point(point);

    let further_checks = fitting.interruptibly(|fitting| {
        let mut found = Vec::new();
        if both_free {
            found.extend(fitting.redundancy(&ending, |rank| loss_at(rank, fitting)));
        }
        if problem.fixed.is_none() {
            found.extend(fitting.cancelling(&ending));
        }
        found
    });
    warnings.extend(further_checks.unwrap_or_default());
    if problem.scale_is_free() && problem.known_count() < settings.rank {
        warnings.extend(settings.escapable_penalty().map(warnings::escapable));
    }
    fitting.check_backend()?;
    let Served {
        x: Pair { w, h },
        shares,
        dominant,
        wild_predictions,
        measures,
        reason,
        precision,
        ..
    } = ending;
    warnings.extend(warnings::unobserved(observations.unobserved_lines()));
    if !settings.loss().is_least_squares() {
        warnings.extend(warnings::unfitted(given, &fitting.empty));
    }
    warnings.extend(warnings::barred(&fitting.pinned, problem, &fitting.empty));
    warnings.extend(warnings::below_zero(scaled, settings));
    warnings.extend(
        wild_predictions
            .map(|cell| warnings::predictions_out_of_range(cell, scaled.v.unit, settings)),
    );
    warnings.extend(warnings::unconverged(reason, settings));
    let result = FitResult {
        shares: fitting.reported(shares),
        device: fitting.device(),
        processes: fitting.processes(),
        shrinkage: measures.shrinkage,
        ..FitResult::new(settings, point, reason, precision)
    };
    let resume_point = fitting.resume_point();
    Ok(with_given(Fit { w, h, result, warnings, dominant, resume_point }, given))
}

/// With what is fixed or pinned as it was given, to the last digit.
fn with_given(fit: Fit, given: &Given) -> Fit {
    let exact = |side, found| match given.factor(side).filter(|_| given.fixed == Some(side)) {
        Some(fixed) => fixed.clone(),
        None => given.pins.imposed_on(side, found),
    };
    Fit { w: exact(Side::W, fit.w), h: exact(Side::H, fit.h), ..fit }
}

/// The loss that a short fit of the same problem reaches at another rank.
fn loss_at(rank: usize, fitting: &Fitting) -> Option<f64> {
    let settings =
        Settings { rank, max_iterations: TRIAL_ITERATIONS, ..fitting.settings.by_default_method() };
    Some(side_fit(fitting, settings, &Given::default())?.measures.objective)
}

/// A start for a fit with masks. Only once the parts have formed can they be told to their masks.
fn unmasked(given: &Given, fitting: &Fitting) -> Option<Partial> {
    let Settings { init, .. } = *fitting.settings;
    let settings = Settings {
        init,
        tol: ROUGH_TOL,
        max_iterations: TRIAL_ITERATIONS,
        ..fitting.settings.by_default_method()
    };
    let pins = Pins { known: given.pins.known.clone(), ..Pins::default() };
    let mut x = fitting
        .problem
        .units
        .import(&side_fit(fitting, settings, &Given { pins, ..Given::default() })?.x);
    match_to_masks(&mut x, &fitting.pinned, fitting.problem.known_count());
    Some(Pair { w: Some(x.w), h: Some(x.h) })
}

/// A fit of the same data that nobody follows. Of `given`, only the pins count.
fn side_fit(
    &Fitting { scaled, gpu, halt, .. }: &Fitting,
    settings: Settings,
    given: &Given,
) -> Option<Served> {
    let ((rows, cols), weighted) = (scaled.v.matrix.shape(), scaled.weights.is_some());
    let shape = Shape { rows, cols, weighted, ..Shape::default() };
    let mut settings = Settings { select: false, ..settings }.resolve(shape).ok()?;
    settings.solver_options.retries = None;
    let (problem, watcher) = (Problem::new(scaled, given, &settings), Unwatched(halt.cancel));
    let mut trial =
        Fitting::new(scaled, problem, &settings, Default::default(), Instant::now(), &watcher);
    (trial.gpu, trial.halt) = (gpu, halt);
    trial.pin(&given.pins);
    (!halt.requested()).then(|| trial.best_attempt(Start::From(Pair::default())))?.ok()
}
