//! One factor, for another that was found elsewhere.

use crate::factorize::objective::{
    Given, Observations, Pins, components_of, entry_of, factor_from, other,
};
use crate::factorize::spec::{FitPlan, Shape};
use crate::kernels::{Side, empty_lines};
use crate::matrix::Dense;

/// What a fit is given, and its plan, when these parts are held fixed.
pub fn problem(
    observations: &Observations,
    (side, held): (Side, Dense),
    masks: &Pins,
    plan: FitPlan,
) -> (Given, FitPlan) {
    let ((rows, cols), mut pins) = (observations.shape(), Pins::default());
    pins.allowed[other(side)] = masks.allowed[other(side)].clone();
    let weighted = observations.weights.is_some();
    let shape = Shape { rows, cols, fixed: Some(side), weighted, ..Shape::default() };
    let plan = plan.with_default_method(&shape);
    let held = if plan.loss().degree() < 1.0 {
        reaching_all(observations, side, held, masks)
    } else {
        held
    };
    let (w, h) = side.first((Some(held), None));
    (Given { w, h, fixed: Some(side), pins }, plan)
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
