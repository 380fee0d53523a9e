//! Fits the usages of parts that were found elsewhere: on a resample, or as a consensus.

use super::context::{Result, Study};
use crate::factorize::{Fit, FitPlan, Observations, Watcher, other, projection};
use crate::matrix::Dense;

pub fn project(
    study: Study,
    observations: &Observations,
    parts: Dense,
    fit_plan: &FitPlan,
    watcher: &dyn Watcher,
) -> Result<Fit> {
    let side = other(study.usages());
    let fit_plan = match study.fixed {
        Some(_) => *fit_plan,
        None => fit_plan.for_projection(side),
    };
    Ok(projection(observations, (side, parts), &study.matrices.data()?.1.pins, fit_plan, watcher)?)
}
