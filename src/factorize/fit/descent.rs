//! The steps of a fit: measure, test whether to stop, step.

use std::borrow::Cow;

use super::conditioning::is_ill_conditioned;
use super::precision::Arithmetic;
use super::state::FitState;
use crate::factorize::backend::{Model, Setup, polish_for};
use crate::factorize::objective::{Factors, Measures, Objective, Operands, other};
use crate::factorize::report::{FitError, StopReason};
use crate::factorize::solvers::Step;
use crate::factorize::spec::Init;

/// The iterations between two tests of whether the problem is ill-conditioned.
const PATIENCE: u64 = 200;
/// A projection of few samples takes this many multiplicative updates first, to bring its start
/// within reach of Newton's method.
const WARM_UP: u64 = 2;
/// A multiplicative update takes as long for one sample as for 32, and Newton's method takes them
/// one by one. Up to this many samples, Newton's method is the quicker.
const FEW_SAMPLES: usize = 8;

/// The outcome of [`descend`].
pub struct Descent<T> {
    /// The best factors of the descent. `measures` describes them.
    pub x: Factors<T>,
    pub measures: Measures,
    /// `None` if the fit must go on: in `f64`, by the polish, or after a pause that was asked for.
    pub reason: Option<StopReason>,
    /// Whether the last iterate was clearly worse than the best.
    pub went_astray: bool,
}

impl<T: Arithmetic> Descent<T> {
    pub fn widened(self) -> Descent<f64> {
        let Self { x, measures, reason, went_astray } = self;
        Descent { x: T::widened(x), measures, reason, went_astray }
    }
}

/// Steps from `start` with one method and one objective, up to the iteration `until` at most.
pub fn descend<T: Arithmetic>(
    state: &mut FitState,
    operands: &Operands<T>,
    start: Factors<T>,
    until: u64,
) -> Result<Descent<T>, FitError> {
    let mut model = model_at(state, operands, start, until)?;
    let (plan, watcher) = (state.objective.plan, state.recorder.watcher);
    // If a step can make things worse, the best earlier iterate is kept, with its measures.
    let can_worsen = plan.solver().can_worsen() || !plan.loss().is_least_squares();
    let (mut best, mut kept): (Option<Measures>, _) = (None, None);
    // Any iterate may turn out to be the best, and a checkpoint that may be served needs all the
    // measures of its factors.
    let may_serve_any = can_worsen && watcher.may_serve_checkpoint();
    let mut step = Step::default();
    loop {
        let FitState { placement, progress, attempt, fallback, .. } = state;
        let in_detail = may_serve_any
            || watcher.wants_point(progress.iteration())
            || attempt.stopping.needs_gradient(progress);
        let measures = progress.finite(if in_detail { model.measure() } else { model.errors() })?;
        placement.check()?;
        let is_best = best.is_none_or(|best| measures.relative_loss < best.relative_loss);
        fallback.save_iterate(&*model, is_best, progress.halt())?;
        progress.note_gradient(&measures);
        attempt.stopping.record(&measures, step);

        let needs_f64 = attempt.stopping.needs_f64::<T>(&measures);
        // A start from a sketch leaves some lines of V unfitted, so the fit cannot have converged
        // before its first iteration.
        let is_whole = progress.iteration() > 0 || plan.init() != Init::Sketch;
        let converged =
            attempt.stopping.converged(&measures, progress).filter(|_| is_whole && !needs_f64);
        let reason = converged.or(progress.limit());
        let needs_polish = reason.is_none() && is_slow(state, &*model)?;
        if needs_polish {
            state.attempt.begin_polish(true);
        }
        if reason.is_some() || needs_f64 || needs_polish || state.progress.iteration() >= until {
            // Every rule but `progress` makes a claim about the last iterate, so that iterate is
            // served even if an earlier one was better.
            let is_about_last =
                reason.is_some_and(|reason| reason.converged() && reason != StopReason::Progress);
            let better =
                best.filter(|best| best.relative_loss < measures.relative_loss && !is_about_last);
            let (best, x) = match better.zip(kept) {
                Some((best, x)) => (best, model.kept_factors(Cow::Owned(x))?.into_owned()),
                None => (measures, model.into_factors()?),
            };
            let went_astray = measures.relative_loss > (1.0 + plan.tol()) * best.relative_loss;
            return Ok(Descent { x, measures: best, reason, went_astray });
        }

        let unbeaten = best.filter(|best| best.relative_loss <= measures.relative_loss);
        report(state, &*model, &measures, unbeaten.zip(kept.as_ref()))?;
        step = if can_worsen && unbeaten.is_none() && !step.used_tf32 {
            best = Some(measures);
            model.step_keeping(state.progress.halt(), &mut kept)?
        } else {
            model.step(state.progress.halt())?
        };
        state.progress.count_step(step);
    }
}

/// Builds the model that takes the descent's steps from `x`.
fn model_at<'b, T: Arithmetic>(
    state: &FitState<'b>,
    operands: &'b Operands<T>,
    mut x: Factors<T>,
    until: u64,
) -> Result<Box<dyn Model<T> + 'b>, FitError> {
    let FitState { objective, placement, progress, attempt, .. } = state;
    let Objective { plan, problem, pinned, .. } = objective;
    // Zero is the best value for an empty row or column, and some methods would only approach it.
    for side in problem.free_sides().filter(|&side| !problem.domain[side].has_sums()) {
        for &line in objective.empty_lines(side) {
            (0..plan.rank()).for_each(|k| x[side].set(k, line, 0.0));
        }
    }
    pinned.impose(&mut x);
    let setup = Setup::new(objective, operands);
    if attempt.is_polishing() {
        return Ok(polish_for(setup, x));
    }
    // TF32 is accurate enough only for the first steps from a fresh start.
    let tf32_steps = match attempt.iterations_at(progress.iteration()) {
        0 => until.min(plan.max_iterations()).saturating_sub(progress.iteration()),
        _ => 0,
    };
    Ok(placement.model(setup, x, tf32_steps)?)
}

/// Whether the polish should take over now. A slow fit can gain just over `tol` for thousands of
/// iterations, and so never meet the stopping rule.
fn is_slow<T: Arithmetic>(state: &FitState, model: &dyn Model<T>) -> Result<bool, FitError> {
    let (objective @ Objective { scaled, plan, problem, .. }, iteration) =
        (&state.objective, state.progress.iteration());
    if !plan.may_polish() || state.attempt.is_polishing() {
        return Ok(false);
    }
    let projects_few_samples = !scaled.loss.is_least_squares()
        && problem.fixed.is_some_and(|fixed| scaled.v.width(other(fixed)) <= FEW_SAMPLES);
    Ok((projects_few_samples && iteration >= WARM_UP)
        || (iteration % PATIENCE == PATIENCE - 1
            && is_ill_conditioned(objective, &model.factors()?.cast())))
}

/// Sends this iteration's point of the trace, and a checkpoint if one is wanted. The checkpoint
/// holds the `better` earlier iterate if there is one.
fn report<T: Arithmetic>(
    FitState { objective, progress, recorder, .. }: &FitState,
    model: &dyn Model<T>,
    measures: &Measures,
    better: Option<(Measures, &Factors<T>)>,
) -> Result<(), FitError> {
    if recorder.watcher.wants_checkpoint() {
        let (x, measures) = match better.filter(|(best, _)| best.details.is_some()) {
            Some((best, kept)) => (model.kept_factors(Cow::Borrowed(kept))?, best),
            None => (Cow::Borrowed(model.factors()?), progress.finite(model.measure())?),
        };
        recorder.watcher.checkpoint(recorder.snapshot(
            objective,
            progress,
            (&x, T::PRECISION),
            &measures,
        ));
    }
    recorder.send_point(objective, progress, measures);
    Ok(())
}
