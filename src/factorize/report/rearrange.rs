//! Gives factors that were put together outside a fit the order and scale that a fit's own would
//! have.

use super::arrangement::Arrangement;
use super::dominance::dominant_lines;
use super::outcome::Fit;
use crate::factorize::objective::{Given, Observations, Pair, Problem, ScaledObservations};
use crate::factorize::spec::FitPlan;
use crate::kernels::Side;

/// Returns the `fit` with its components in the scale and the order that a fit with these `given`
/// factors and pins would serve.
pub fn rearranged(observations: &Observations, given: &Given, plan: &FitPlan, mut fit: Fit) -> Fit {
    let scaled = ScaledObservations::new(observations, plan);
    let (pins, keeps_order) = (&given.pins, given.has_order());
    let given =
        Given { w: Some(fit.w.clone()), h: Some(fit.h.clone()), fixed: None, pins: pins.clone() };
    let problem = Problem::new(&scaled, &given, plan);
    let x = problem.units.import(&Pair { w: fit.w, h: fit.h });
    let arrangement = Arrangement::of(&x, &scaled, problem, plan, keeps_order);
    let x = arrangement.apply(&x, 1);
    let Pair { w, h } = arrangement.units.export(&x);
    (fit.w, fit.h) = (pins.imposed_on(Side::W, w), pins.imposed_on(Side::H, h));
    if pins.known.is_none() {
        fit.dominant = dominant_lines(&x, &scaled, plan);
    }
    fit.result.shares = scaled.has_gaps.then_some(arrangement.shares);
    fit
}
