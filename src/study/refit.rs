//! The usages of parts that were found elsewhere: on a resample, or as a consensus.

use std::sync::atomic::AtomicBool;

use super::context::{Result, Study};
use crate::factorize::{
    Fit, Given, Observations, Settings, Shape, TracePoint, Watcher, factorize, other,
};
use crate::kernels::Side;
use crate::matrix::Dense;

pub fn project(
    study: Study,
    observations: &Observations,
    parts: Dense,
    settings: &Settings,
    watcher: &dyn Watcher,
) -> Result<Fit> {
    let (side, (rows, cols)) = (other(study.usages()), observations.shape());
    let shape = Shape {
        rows,
        cols,
        fixed: Some(side),
        given: true,
        weighted: observations.weights.is_some(),
        restarted: false,
    };
    let settings = match study.fixed {
        Some(_) => settings.by_default_method(),
        None => settings.for_projection(side),
    };
    let settings =
        Settings { max_seconds: None, ..settings }.resolve(shape).expect("the plan was checked");
    let [w, h] = if side == Side::W { [Some(parts), None] } else { [None, Some(parts)] };
    Ok(factorize(observations, &Given { w, h, fixed: Some(side) }, &settings, None, watcher)?)
}

/// For a run that would not resume from a checkpoint.
pub struct Uncheckpointed<'a>(pub &'a dyn Watcher);

impl Watcher for Uncheckpointed<'_> {
    fn cancel(&self) -> &AtomicBool {
        self.0.cancel()
    }

    fn point(&self, point: TracePoint) {
        self.0.point(point);
    }
}
