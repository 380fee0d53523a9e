//! Serves factors that were put together elsewhere as those of a fit are served.

use super::arrangement::Arrangement;
use super::dominance::dominant_lines;
use super::outcome::Fit;
use crate::factorize::problem::{Given, Observations, Pair, Problem, ScaledObservations};
use crate::factorize::settings::Settings;

/// In the scale and the order that they would have if both had been free.
pub fn rearranged(observations: &Observations, settings: &Settings, mut fit: Fit) -> Fit {
    let scaled = ScaledObservations::new(observations, settings);
    let given = Given { w: Some(fit.w.clone()), h: Some(fit.h.clone()), fixed: None };
    let problem = Problem::new(&scaled, &given, settings);
    let x = problem.units.import(&Pair { w: fit.w, h: fit.h });
    let arrangement = Arrangement::of(&x, &scaled, problem, settings, false);
    let x = arrangement.apply(&x, 1);
    Pair { w: fit.w, h: fit.h } = arrangement.units.export(&x);
    fit.dominant = dominant_lines(&x, &scaled, settings.loss);
    fit.result.shares = scaled.has_gaps.then_some(arrangement.shares);
    fit
}
