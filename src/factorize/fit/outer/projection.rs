//! One factor, for another that was found elsewhere.

use super::selecting::fit_and_select;
use crate::factorize::fit::watcher::Watcher;
use crate::factorize::objective::{
    Given, Observations, Pins, components_of, entry_of, factor_from, other,
};
use crate::factorize::report::{Fit, FitError};
use crate::factorize::spec::{Settings, Shape};
use crate::kernels::{Side, empty_lines};
use crate::matrix::Dense;

/// `settings` must allow a fixed factor, and are resolved here.
pub fn projection(
    observations: &Observations,
    (side, held): (Side, Dense),
    masks: &Pins,
    settings: Settings,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let ((rows, cols), mut pins) = (observations.shape(), Pins::default());
    pins.allowed[other(side)] = masks.allowed[other(side)].clone();
    let weighted = observations.weights.is_some();
    let shape = Shape { rows, cols, fixed: Some(side), given: true, weighted, ..Shape::default() };
    let settings = settings.resolve(shape).expect("the job was checked");
    let held = if settings.loss().degree() < 1.0 {
        reaching_all(observations, side, held, masks)
    } else {
        held
    };
    let (w, h) = side.first((Some(held), None));
    fit_and_select(observations, &Given { w, h, fixed: Some(side), pins }, &settings, None, watcher)
}

/// A resample may lack a rare feature, so that all parts are zero there. For a β below 1 the loss on
/// the whole V would then be infinite, so they get a thousandth of their mean.
fn reaching_all(observations: &Observations, side: Side, parts: Dense, masks: &Pins) -> Dense {
    let (rank, lines) = (components_of(side, &parts), side.of((parts.rows, parts.cols)));
    let (empty, least) = (
        side.of(empty_lines(&observations.v)),
        1e-3 * parts.values.summary().sum / (rank * lines) as f64,
    );
    let is_missed = |line| {
        (0..rank).all(|k| entry_of(side, &parts, k, line) == 0.0)
            && empty.binary_search(&line).is_err()
    };
    let missed = Vec::from_iter((0..lines).map(is_missed));
    if !missed.contains(&true) {
        return parts;
    }
    let entry = |k, line: usize| if missed[line] { least } else { entry_of(side, &parts, k, line) };
    masks.imposed_on(side, factor_from(side, rank, lines, entry))
}
