//! Makes the last small corrections to converged factors, to values that an iterative method only
//! approaches.

use crate::factorize::backend::{BackendError, Setup, model_for};
use crate::factorize::objective::{Factors, Objective, Operands, Pair, SIDES};
use crate::factorize::report::StopReason;
use crate::factorize::solvers::Halt;
use crate::factorize::spec::Solver;
use crate::kernels::{Side, Vector};

/// A penalised component whose squares are below this share of V's may be on its way to zero.
const NEARLY_EMPTY: f64 = 1e-12;

pub fn settled(
    objective: &Objective,
    operands: &Operands<f64>,
    mut x: Factors<f64>,
    reason: StopReason,
    halt: &Halt,
) -> Result<Factors<f64>, BackendError> {
    let (&Objective { scaled, plan, problem, .. }, setup) =
        (objective, Setup::new(objective, operands));
    objective.pinned.impose(&mut x);
    // Rounding moves constrained sums a little with every step.
    SIDES.into_iter().for_each(|side| problem.domain[side].rescale(&mut x[side]));
    // W is solved accurately for the final H, so that projecting V's own rows on H gives W back.
    if (reason, plan.solver(), problem.fixed) == (StopReason::Progress, Solver::Ehals, None) {
        let mut model =
            model_for(Setup { problem: problem.with_fixed(Side::H), ..setup.clone() }, x);
        model.settle(halt);
        x = model.into_factors()?;
    }
    if !plan.penalties().any() || !problem.scale_is_free() {
        return Ok(x);
    }
    // A component that a penalty is emptying is set to zero, if that is no worse.
    let squares = Pair::from_fn(|side| x[side].row_sums(Vector::squared));
    let (known, least) = (problem.known_count(), NEARLY_EMPTY * scaled.v.norm_squared);
    let is_nearly_empty = |k: usize| k >= known && squares.w[k] * squares.h[k] <= least;
    if !(0..plan.rank()).any(is_nearly_empty) {
        return Ok(x);
    }
    let mut without = x.clone();
    without.w.update(|k, _, value| if is_nearly_empty(k) { 0.0 } else { value });
    let loss = |x: &Factors<f64>| {
        model_for(Setup { prior: None, ..setup.clone() }, x.clone()).relative_loss()
    };
    Ok(if loss(&without) <= (1.0 + 1e-9) * loss(&x) { without } else { x })
}
