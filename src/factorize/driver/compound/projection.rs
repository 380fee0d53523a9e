//! One factor, for another that was found elsewhere.

use super::selecting::fit_and_select;
use crate::factorize::driver::outcome::{Fit, FitError};
use crate::factorize::driver::watcher::Watcher;
use crate::factorize::problem::{Given, Observations, Pins, other};
use crate::factorize::settings::{Settings, Shape};
use crate::kernels::Side;
use crate::matrix::Dense;

/// `settings` must allow a fixed factor, and are resolved here. It runs whatever the time.
pub fn projection(
    observations: &Observations,
    (side, held): (Side, Dense),
    masks: &Pins,
    settings: Settings,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let ((rows, cols), mut pins) = (observations.shape(), Pins::default());
    pins.allowed[other(side)] = masks.allowed[other(side)].clone();
    let weighted = observations.weights.is_some();
    let shape = Shape { rows, cols, fixed: Some(side), given: true, weighted, ..Shape::default() };
    let settings =
        Settings { max_seconds: None, ..settings }.resolve(shape).expect("the job was checked");
    let (w, h) = side.first((Some(held), None));
    fit_and_select(observations, &Given { w, h, fixed: Some(side), pins }, &settings, None, watcher)
}
