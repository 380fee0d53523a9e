//! Fits that are made of several. Each handles one option, removes it from the plan, and makes its
//! inner fits by calling [`factorize`] again. So the options work together without knowing of each
//! other.

mod inner;
mod l1_search;
mod noise_rounds;
mod projection;
mod selecting;

use super::checkpoint::Checkpoint;
use super::single;
use super::watcher::Watcher;
use crate::factorize::objective::{Given, Observations, Pins};
use crate::factorize::report::{Fit, FitError};
use crate::factorize::spec::FitPlan;
use crate::kernels::Side;
use crate::matrix::Dense;

/// Factorizes V, afresh or from a checkpoint. V must not be all zeros.
pub fn factorize(
    observations: &Observations,
    given: &Given,
    plan: &FitPlan,
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    if let Some(side) = plan.penalties().auto_l1_side() {
        l1_search::fit((observations, given), (plan, side), resume, watcher, factorize)
    } else if let Some(held) = given.fixed_components().filter(|_| plan.select()) {
        selecting::fit((observations, given), (plan, held), resume, watcher, factorize)
    } else if plan.learns_noise() {
        noise_rounds::fit(observations, given, plan, resume, watcher)
    } else {
        single::fit(observations, given, plan, resume, watcher)
    }
}

/// Fits the usages of `parts` that were found elsewhere. The `plan` must allow the parts to be
/// fixed, which [`FitPlan::for_projection`] ensures. The plan's solver is replaced by the one that
/// `auto` chooses.
pub fn projection(
    observations: &Observations,
    parts: (Side, Dense),
    masks: &Pins,
    plan: FitPlan,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let (given, plan) = projection::problem(observations, parts, masks, plan);
    factorize(observations, &given, &plan, None, watcher)
}
