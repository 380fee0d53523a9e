//! Which model a fit takes.

use super::divergence::Divergence;
use super::iterate::Iterate;
use super::least_squares::LeastSquares;
use super::model::Model;
use super::symmetric::Symmetric;
use super::weighted::Weighted;
use crate::factorize::problem::{Factors, Operands, Problem};
use crate::factorize::settings::{Loss, ModelKind, Settings};
use crate::factorize::solvers::State;
use crate::kernels::Real;

pub fn model_for<'a, T: Real>(
    operands: &'a Operands<T>,
    problem: Problem,
    x: Factors<T>,
    settings: &'a Settings,
) -> Box<dyn Model<T> + 'a> {
    if settings.loss != Loss::Frobenius {
        Box::new(Divergence::new(Iterate::new(operands, problem, x, settings)))
    } else if settings.model == ModelKind::Symmetric {
        Box::new(Symmetric::new(&operands.v, problem, x.w, settings))
    } else if operands.weights.is_some() {
        Box::new(Weighted::new(Iterate::new(operands, problem, x, settings)))
    } else {
        Box::new(LeastSquares::new(State::new(&operands.v, problem, x), settings))
    }
}
