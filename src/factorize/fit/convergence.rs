//! Tests whether a fit that has met its stopping rule has really reached a minimum.
//!
//! The `progress` rule only says that the method has slowed down. The evidence of a minimum is that
//! a better method, the polish, gains next to nothing either. Where trying the polish would cost
//! much, it is enough that the problem is well conditioned and the method has converged quickly.

use super::conditioning::is_ill_conditioned;
use super::idle;
use super::state::FitState;
use super::stopping::gain;
use crate::factorize::backend::{Setup, polish_for};
use crate::factorize::objective::{EXACT, Factors, Measures, Objective, Operands};
use crate::factorize::report::{FitError, StopReason, cancellation};
use crate::factorize::spec::{ModelKind, Shrink, Solver};

/// A trial of the polish may take this many multiply-adds, which is about a millisecond, plus this
/// share of the fit's estimated work so far, which comes to about a tenth of its time.
const FREE_WORK: f64 = 1e7;
const SHARE_OF_WORK: f64 = 0.04;
const MOST_STEPS: usize = 100;
/// If a trial can afford this many steps, the whole polish counts as cheap.
const CHEAP_STEPS: usize = 4;
/// A fit that has taken more iterations than this is not trusted to be at a minimum. If the gains
/// fade as 1/t, the gain still to come is about the last one times the iterations so far, which may
/// by then be half a percent of the loss.
const MANY_ITERATIONS: u64 = 250;
/// A solver without `polish` counts as converged if the polish could gain no more than this share
/// of the error, however small `tol` is.
const NEGLIGIBLE: f64 = 2e-3;
/// If the polish could gain more, that solver must go on with a tenth of the tolerance. After this
/// many such rounds it counts as stalled.
const MOST_TIGHTENINGS: i32 = 3;
/// The strength of the ridge against cancelling components. The ridge adds this share of the loss
/// when the components' squares add up to those of V.
const CANCELLATION_RIDGE: f64 = 0.003;

/// Returns the reason to stop, if it passes the tests. Returns `None` if the fit must go on from
/// `x`, and has then changed the `state` so that the fit will get further.
pub fn confirmed_reason(
    state: &mut FitState,
    reason: StopReason,
    operands: &Operands<f64>,
    x: &mut Factors<f64>,
    measures: &Measures,
) -> Result<Option<StopReason>, FitError> {
    let (objective, loss) = (&mut state.objective, measures.relative_loss);
    if loss <= EXACT {
        return Ok(Some(reason));
    }
    if objective.plan.shrink() == Shrink::Auto
        && !objective.problem.penalty.has_cancellation_ridge()
        && cancellation(objective, x).is_some()
    {
        objective.problem.penalty.set_cancellation_ridge(CANCELLATION_RIDGE * loss * loss);
        return Ok(None);
    }
    match reason == StopReason::Progress && !state.attempt.is_polishing() {
        true => test_with_polish(state, operands, x),
        false => Ok(Some(reason)),
    }
}

/// Tries some steps of the polish on a copy of `x`. If they gain enough, the fit must go on, either
/// by the polish or by its own solver with a tighter tolerance. The result is as for [`confirmed_reason`].
fn test_with_polish(
    state: &mut FitState,
    operands: &Operands<f64>,
    x: &mut Factors<f64>,
) -> Result<Option<StopReason>, FitError> {
    let (objective @ &Objective { plan, problem, .. }, iteration) =
        (&state.objective, state.progress.iteration());
    let (is_ill, affordable) =
        (is_ill_conditioned(objective, x), affordable_steps(objective, iteration));
    let is_cheap = affordable >= CHEAP_STEPS;
    let is_long = state.attempt.iterations_at(iteration) > MANY_ITERATIONS;
    let mut reseeded = x.clone();
    let had_idle = idle::reseed(state, &mut reseeded);
    // On a well-conditioned problem, these solvers slow down within a few iterations only if they
    // are at a minimum.
    let is_trusted =
        matches!(plan.solver(), Solver::Ehals | Solver::Hals | Solver::Mu | Solver::Rri)
            && plan.model() == ModelKind::Nmf
            && !(had_idle || is_long);
    let least_steps = if is_ill {
        20
    } else if is_trusted {
        0
    } else {
        3
    };
    let steps = affordable.max(least_steps).min(MOST_STEPS);
    let can_gain = |enough| polish_gains(state, operands, &reseeded, steps, enough);
    if plan.may_polish() {
        // With a factor fixed the problem is convex, so a few steps of the polish reach its exact
        // optimum.
        let is_due = is_ill || (problem.fixed.is_some() && affordable > 0);
        let negligible = if is_cheap || is_long { 0.0 } else { NEGLIGIBLE / 2.0 };
        if !is_due && !can_gain(f64::max(3.0 * plan.tol(), negligible))? {
            return Ok(Some(StopReason::Progress));
        }
        *x = reseeded;
        state.attempt.begin_polish(is_ill || is_cheap);
    } else if !can_gain(NEGLIGIBLE.max(10.0 * plan.tol()))? {
        return Ok(Some(StopReason::Progress));
    } else if state.attempt.stopping.tightenings() == MOST_TIGHTENINGS {
        return Ok(Some(StopReason::Stalled));
    } else {
        state.attempt.stopping.tighten();
    }
    Ok(None)
}

/// How many steps of the polish a trial may take, after this many `iterations` of the fit.
fn affordable_steps(objective: &Objective, iterations: u64) -> usize {
    let size = objective.data_size();
    let spent = iterations as f64 * objective.plan.iteration_work(&size);
    ((FREE_WORK + SHARE_OF_WORK * spent) / objective.plan.polish_work(&size)) as usize
}

/// Whether up to this many `steps` of the polish lower the error by more than the share `enough`.
fn polish_gains(
    state: &FitState,
    operands: &Operands<f64>,
    x: &Factors<f64>,
    steps: usize,
    enough: f64,
) -> Result<bool, FitError> {
    if steps == 0 {
        return Ok(false);
    }
    let (halt, tol) = (state.progress.halt(), state.objective.plan.tol());
    let mut polish = polish_for(Setup::new(&state.objective, operands), x.clone());
    let mut losses = vec![polish.relative_loss()];
    for step in (1..=steps).take_while(|_| !halt.requested()) {
        polish.step(halt)?;
        losses.push(polish.relative_loss());
        if gain(losses[0], losses[step]) > enough {
            return Ok(true);
        } else if step >= 3 && gain(losses[step - 2], losses[step]) < 0.01 * tol {
            break;
        }
    }
    // A trial that was cut short proves nothing. So the fit goes on, and then ends at once as
    // cancelled or out of time.
    Ok(halt.requested())
}
