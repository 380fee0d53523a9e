//! Sets up a projection: the fit of one factor while the other, which was found elsewhere, is
//! fixed.

use crate::factorize::objective::{
    Given, Observations, Pins, components_of, entry_of, factor_from, other,
};
use crate::factorize::spec::{FitPlan, Shape};
use crate::kernels::{Side, empty_lines};
use crate::matrix::Dense;

/// Returns the given factors and the plan for a fit in which the `held` parts are fixed.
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
        with_zero_lines_filled(observations, side, held, masks)
    } else {
        held
    };
    let (w, h) = side.first((Some(held), None));
    (Given { w, h, fixed: Some(side), pins }, plan)
}

/// Fills in the lines in which all the `parts` are zero although V is not, with a thousandth of the
/// parts' mean. Such lines arise when the parts come from a resample that lacks a rare feature. For
/// a β below 1, they would make the loss on the whole V infinite.
fn with_zero_lines_filled(
    observations: &Observations,
    side: Side,
    parts: Dense,
    masks: &Pins,
) -> Dense {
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
