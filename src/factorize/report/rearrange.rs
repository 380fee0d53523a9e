//! Serves factors that were put together elsewhere as those of a fit are served.

use super::arrangement::Arrangement;
use super::dominance::dominant_lines;
use super::outcome::Fit;
use crate::factorize::objective::{Given, Observations, Pair, Problem, ScaledObservations};
use crate::factorize::spec::Settings;
use crate::kernels::Side;

/// In the scale and the order that they would have from a fit with what is `given`.
pub fn rearranged(
    observations: &Observations,
    given: &Given,
    settings: &Settings,
    mut fit: Fit,
) -> Fit {
    let scaled = ScaledObservations::new(observations, settings);
    let (pins, keeps_order) = (&given.pins, given.has_order());
    let given =
        Given { w: Some(fit.w.clone()), h: Some(fit.h.clone()), fixed: None, pins: pins.clone() };
    let problem = Problem::new(&scaled, &given, settings);
    let x = problem.units.import(&Pair { w: fit.w, h: fit.h });
    let arrangement = Arrangement::of(&x, &scaled, problem, settings, keeps_order);
    let x = arrangement.apply(&x, 1);
    let Pair { w, h } = arrangement.units.export(&x);
    (fit.w, fit.h) = (pins.imposed_on(Side::W, w), pins.imposed_on(Side::H, h));
    if pins.known.is_none() {
        fit.dominant = dominant_lines(&x, &scaled, settings);
    }
    fit.result.shares = scaled.has_gaps.then_some(arrangement.shares);
    fit
}
