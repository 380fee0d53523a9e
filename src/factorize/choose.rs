//! Which model a fit takes.

use super::cells::Operands;
use super::divergence::Divergence;
use super::least_squares::LeastSquares;
use super::model::Model;
use super::pair::Factors;
use super::problem::Problem;
use super::settings::{Loss, ModelKind, Settings};
use super::state::State;
use super::symmetric::Symmetric;
use super::weighted::Weighted;
use crate::kernels::Real;

pub fn model_for<'a, T: Real>(
    data: &'a Operands<T>,
    problem: Problem,
    x: Factors<T>,
    settings: &'a Settings,
) -> Box<dyn Model<T> + 'a> {
    if settings.loss != Loss::Frobenius {
        Box::new(Divergence::new(data, problem, x, settings))
    } else if settings.model == ModelKind::Symmetric {
        Box::new(Symmetric::new(&data.v, problem, x.w, settings))
    } else if data.weights.is_some() {
        Box::new(Weighted::new(data, problem, x, settings))
    } else {
        Box::new(LeastSquares::new(State::new(&data.v, problem, x), settings))
    }
}
