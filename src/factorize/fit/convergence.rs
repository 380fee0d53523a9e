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
/// Where a trial can afford this many steps, the whole polish is cheap too.
const CHEAP_STEPS: usize = 4;
/// When the gains of the iterations fade as 1/t, the gain still to come is the last one times the
/// iterations so far. After this many, that may be half a percent of the loss.
const MANY_ITERATIONS: u64 = 250;
/// The share of the error that a solver without `polish` may leave ungained, whatever `tol` is.
const NEGLIGIBLE: f64 = 2e-3;
/// Such a solver is sent on this often, each time with a tenth of the tolerance, before it counts as
/// stalled.
const MOST_TIGHTENINGS: i32 = 3;
/// The ridge against cancelling components costs this share of the loss when their squares add up
/// to those of V.
const CANCELLATION_RIDGE: f64 = 0.003;

/// The reason to stop that stands. `None` if the fit must go on from `x`; the `state` has then been
/// changed so that it will get further.
pub fn upheld(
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
    // On a well-conditioned problem, these solvers slow down early only at a minimum.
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
        // A projection is convex, so a few steps of the polish give its very optimum.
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

fn affordable_steps(objective: &Objective, iterations: u64) -> usize {
    let size = objective.data_size();
    let spent = iterations as f64 * objective.plan.iteration_work(&size);
    ((FREE_WORK + SHARE_OF_WORK * spent) / objective.plan.polish_work(&size)) as usize
}

/// Whether this many `steps` of the polish lower the error by more than `enough` of itself.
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
    // A trial that was cut short proves nothing. The fit goes on, and ends at once with the true reason.
    Ok(halt.requested())
}
