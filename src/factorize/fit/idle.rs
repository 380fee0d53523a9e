//! Decides when components that add nothing to the fit get a new direction.

use super::state::FitState;
use crate::factorize::objective::{EXACT, Factors, Objective};
use crate::factorize::solvers;
use crate::factorize::spec::{ModelKind, Solver};
use crate::kernels::Real;

/// Whether an idle component may be given a new direction in this fit. A penalty empties components
/// on purpose, and fixed or pinned entries are the user's choice. Under smoothing every component
/// is mixed into the others, so none is idle by itself.
fn may_be_idle(Objective { plan, problem, pinned, .. }: &Objective) -> bool {
    problem.fixed.is_none() && !pinned.any() && plan.theta() == 0.0 && problem.penalty.is_zero()
}

/// Gives idle components a random direction, for the polish to try. Returns false if there are
/// none.
pub fn reseed<T: Real>(state: &FitState, x: &mut Factors<T>) -> bool {
    let objective @ Objective { scaled, plan, problem, prior, .. } = &state.objective;
    if !may_be_idle(objective) || prior.is_some() {
        return false;
    }
    match plan.model() {
        ModelKind::Symmetric => solvers::reseed_symmetric(&scaled.v, x),
        ModelKind::Nmf | ModelKind::Semi => {
            solvers::reseed(x, problem.scale_is_free(), plan.seed() ^ state.progress.iteration())
        }
    }
}

/// Replaces idle components, in whichever way suits the present method. `loss` is the relative loss
/// at `x`. Returns false if nothing has changed.
pub fn revive<T: Real>(state: &FitState, x: &mut Factors<T>, loss: f64) -> bool {
    if state.attempt.is_polishing() {
        return loss > EXACT && reseed(state, x);
    }
    let objective @ Objective { scaled, plan, problem, .. } = &state.objective;
    // A new component fits only one row at first, but may go on to help as much in every other. So
    // it need only gain one row's share of what `tol` asks for.
    let per_row = scaled.v.norm_squared / x.w.cols() as f64;
    let worthwhile = (plan.tol() * loss * loss).max(1e-24) * per_row;
    may_be_idle(objective)
        && plan.solver() == Solver::Ehals
        && plan.model() != ModelKind::Symmetric
        && scaled.weights.is_none()
        && problem.scale_is_free()
        && solvers::revive(&scaled.v, x, worthwhile, state.progress.halt())
}
