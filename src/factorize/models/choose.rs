//! Which model a fit takes.

use super::divergence::Divergence;
use super::iterate::Iterate;
use super::least_squares::LeastSquares;
use super::model::Model;
use super::setup::Setup;
use super::symmetric::Symmetric;
use super::weighted::Weighted;
use crate::factorize::problem::Factors;
use crate::factorize::settings::{Loss, ModelKind};
use crate::factorize::solvers::State;
use crate::kernels::Real;

pub fn model_for<'a, T: Real>(setup: Setup<'a, T>, x: Factors<T>) -> Box<dyn Model<T> + 'a> {
    let Setup { operands, problem, settings, .. } = setup;
    if settings.loss != Loss::Frobenius {
        Box::new(Divergence::new(Iterate::new(setup, x)))
    } else if settings.model == ModelKind::Symmetric {
        Box::new(Symmetric::new(&operands.v, problem, x.w, settings))
    } else if operands.weights.is_some() || setup.pinned.any() {
        Box::new(Weighted::new(Iterate::new(setup, x)))
    } else {
        Box::new(LeastSquares::new(State::new(&operands.v, problem, x), settings))
    }
}
