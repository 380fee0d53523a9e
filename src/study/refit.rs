//! The usages of parts that were found elsewhere: on a resample, or as a consensus.

use super::context::{Result, Study};
use crate::factorize::{Fit, Observations, Settings, Watcher, other, projection};
use crate::matrix::Dense;

pub fn project(
    study: Study,
    observations: &Observations,
    parts: Dense,
    settings: &Settings,
    watcher: &dyn Watcher,
) -> Result<Fit> {
    let side = other(study.usages());
    let settings = match study.fixed {
        Some(_) => settings.by_default_method(),
        None => settings.for_projection(side),
    };
    Ok(projection(observations, (side, parts), &study.stored.data()?.1.pins, settings, watcher)?)
}
