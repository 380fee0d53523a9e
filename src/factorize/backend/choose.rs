//! Which model a fit takes.

use super::cpu::{Divergence, Iterate, LeastSquares, Symmetric, Weighted};
use super::model::Model;
use super::mpi::{Brief, Spread, keep_step};
use super::setup::Setup;
use crate::factorize::problem::Factors;
use crate::factorize::settings::{Loss, ModelKind};
use crate::factorize::solvers::State;
use crate::group::{Fetch, Group, Room};
use crate::kernels::{self, Real};

pub fn model_for<'a, T: Real>(setup: Setup<'a, T>, x: Factors<T>) -> Box<dyn Model<T> + 'a> {
    let Setup { operands, problem, settings, .. } = setup;
    // A problem that has overflowed ends as it would in one process.
    if let Some((share, operands)) = &operands.own
        && <dyn Group>::can_order(&problem)
    {
        Box::new(Spread::new(share, Setup { operands, ..setup }, x, model_for))
    } else if settings.loss != Loss::Frobenius {
        Box::new(Divergence::new(Iterate::new(setup, x)))
    } else if settings.model == ModelKind::Symmetric {
        Box::new(Symmetric::new(&operands.v, problem, x.w, settings))
    } else if operands.weights.is_some() || setup.pinned.any() {
        Box::new(Weighted::new(Iterate::new(setup, x)))
    } else {
        Box::new(LeastSquares::new(State::new(&operands.v, problem, x), settings))
    }
}

/// Takes part in the leader's fits, until it has no more.
pub fn follow(group: &'static dyn Group, fetch: Fetch, room: Room) {
    kernels::follow(group, fetch, room, |share, brief: Brief| match brief.is_single {
        true => keep_step::<f32>(share, brief, model_for),
        false => keep_step::<f64>(share, brief, model_for),
    });
}
