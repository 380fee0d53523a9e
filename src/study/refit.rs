//! The usages of parts that were found elsewhere: on a resample, or as a consensus.

use super::context::{Result, Study};
use crate::factorize::{
    Fit, Given, Observations, Pins, Settings, Shape, Watcher, factorize, other,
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
    let (side, (rows, cols), mut pins) =
        (other(study.usages()), observations.shape(), Pins::default());
    pins.allowed[study.usages()] = study.stored.data()?.1.pins.allowed[study.usages()].clone();
    let shape = Shape {
        rows,
        cols,
        fixed: Some(side),
        given: true,
        weighted: observations.weights.is_some(),
        ..Shape::default()
    };
    let settings = match study.fixed {
        Some(_) => settings.by_default_method(),
        None => settings.for_projection(side),
    };
    let settings =
        Settings { max_seconds: None, ..settings }.resolve(shape).expect("the plan was checked");
    let [w, h] = if side == Side::W { [Some(parts), None] } else { [None, Some(parts)] };
    Ok(factorize(observations, &Given { w, h, fixed: Some(side), pins }, &settings, None, watcher)?)
}
