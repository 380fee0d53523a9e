//! The back end for a V in memory, with a file for each kind of model. It supports every valid
//! plan.

mod divergence;
mod gradient_parts;
mod iterate;
mod least_squares;
mod multiplicative;
pub mod newton;
mod rotation;
mod symmetric;
mod weighted;

use divergence::Divergence;
use iterate::Iterate;
use least_squares::LeastSquares;
pub use symmetric::Symmetric;
use weighted::Weighted;

use super::model::Model;
use super::setup::Setup;
use crate::factorize::objective::Factors;
use crate::factorize::solvers::State;
use crate::factorize::spec::ModelKind;
use crate::kernels::Real;

pub fn model<'a, T: Real>(setup: Setup<'a, T>, x: Factors<T>) -> Box<dyn Model<T> + 'a> {
    let Setup { operands, problem, plan, .. } = setup;
    if let Some(loss) = operands.scaled.loss.derivatives() {
        Box::new(Divergence::new(Iterate::new(setup, x), loss))
    } else if plan.model() == ModelKind::Symmetric {
        Box::new(Symmetric::new(&operands.v, problem, x.w, plan))
    } else if operands.weights.is_some() || setup.pinned.any() {
        Box::new(Weighted::new(Iterate::new(setup, x)))
    } else {
        Box::new(LeastSquares::new(State::new(&operands.v, problem, x), plan))
    }
}
