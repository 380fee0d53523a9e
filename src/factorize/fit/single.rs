//! Sets one fit up, runs its phases, and hands what they found to the report.

use std::time::Instant;

use super::checkpoint::Checkpoint;
use super::phases;
use super::placement::Placement;
use super::progress::Progress;
use super::starting::Start;
use super::state::FitState;
use super::watcher::{Unwatched, Watcher};
use crate::factorize::backend::RunInBatch;
use crate::factorize::objective::{
    Given, Objective, Observations, Pair, Pins, Problem, ScaledObservations,
};
use crate::factorize::report::{
    Fit, FitError, Served, cancelling_components, redundant_components, warnings,
};
use crate::factorize::spec::{FitPlan, Shape};
use crate::factorize::start::{GivenFactors, match_to_masks};
use crate::kernels::Multiplier;
use crate::stop;

/// The most iterations of a side fit: an auxiliary fit that finds a start for the main one, or
/// evidence for a warning.
const SIDE_FIT_ITERATIONS: u64 = 300;
/// The tolerance of the side fit that gives a fit with masks its start.
const ROUGH_TOL: f64 = 1e-3;
/// With fewer multiply-adds in an iteration, a step is always quick enough to wait for.
const WORTH_INTERRUPTING: f64 = 1e8;

/// Runs one fit with the noise taken as known. `outer/` handles `robust`, `select`, dispersion=auto
/// and the `auto` L1 penalties.
pub fn fit(
    observations: &Observations,
    given: &Given,
    plan: &FitPlan,
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let (began, run_in_batch) = (Instant::now(), watcher.run_in_batch());
    let gpu = run_in_batch
        .map(|run_in_batch| run_in_batch.place_on_gpu(observations))
        .transpose()?
        .flatten();
    let in_stack = run_in_batch.and_then(RunInBatch::join_stack);
    let mut scaled = ScaledObservations::new(observations, plan);
    scaled.v.multiplier = gpu.as_ref().map(|gpu| gpu as &dyn Multiplier);
    scaled.v.stack = in_stack.as_ref();
    let problem = problem_of(&scaled, given, plan, resume.as_ref());
    let from = resume.as_ref().map(|checkpoint| checkpoint.resume_point).unwrap_or_default();
    let mut state = FitState::new(
        Objective::new(&scaled, plan, problem, given),
        Placement { run_in_batch, gpu: gpu.as_ref() },
        Progress::new(plan, from, began, watcher.cancel()),
        watcher,
    );

    let known =
        Pair::from_fn(|side| given.factor(side).map(|x| problem.units.import_factor(side, x)));
    let all_free = problem.fixed.is_none() && given.pins.is_empty();
    let mut warnings = Vec::from_iter(warnings::identical_start(&known).filter(|_| all_free));
    let served = interruptibly(&mut state, |state| {
        let start = start_of(state, given, known, resume);
        phases::run(state, start)
    });
    let Some(served) = served.transpose()? else {
        let FitState { objective, progress, recorder, fallback, .. } = state;
        let fit = fallback.into_fit(&objective, &progress, &recorder, (observations, given))?;
        watcher.point(fit.result.last_point());
        return Ok(fit.with_exact(given));
    };

    let FitState { objective, progress, recorder, .. } = &state;
    let ending = (served.reason, served.precision);
    let result =
        recorder.result(objective, progress, &served.measures, served.shares.clone(), ending);
    watcher.point(result.last_point());
    // These warnings may need further fits, so a cancel interrupts the search for them.
    let slow_warnings = interruptibly(&mut state, |state| {
        let loss_at = |rank| loss_at_rank(state, rank);
        let redundant = all_free.then(|| redundant_components(&state.objective, &served, loss_at));
        [redundant.flatten(), cancelling_components(&state.objective, &served)]
    });
    warnings.extend(slow_warnings.into_iter().flatten().flatten());
    state.placement.check()?;
    let outcome = (result, state.progress.resume_point());
    Ok(Fit::of_served(served, outcome, warnings, &state.objective, (observations, given))
        .with_exact(given))
}

/// Builds the problem, whose units follow the sizes of the given factors. A resumed fit takes them
/// from the checkpoint instead, since its factors are balanced between W and H however lopsided the
/// given start was.
fn problem_of(
    scaled: &ScaledObservations,
    given: &Given,
    plan: &FitPlan,
    resume: Option<&Checkpoint>,
) -> Problem {
    let Some(Checkpoint { w, h, .. }) = resume.filter(|_| given.fixed.is_none()) else {
        return Problem::new(scaled, given, plan);
    };
    let reached =
        Given { w: Some(w.clone()), h: Some(h.clone()), fixed: None, pins: given.pins.clone() };
    Problem::new(scaled, &reached, plan)
}

fn start_of(
    state: &mut FitState,
    given: &Given,
    known: GivenFactors,
    resume: Option<Checkpoint>,
) -> Start {
    match resume {
        Some(Checkpoint { w, h, .. }) => {
            let x = state.objective.problem.units.import(&Pair { w, h });
            state.fallback.save_start(&x, &state.progress);
            Start::Resumed(x)
        }
        None if given.has_order() && known.w.is_none() && known.h.is_none() => {
            Start::Given(start_for_masks(state, given).unwrap_or_default())
        }
        None => Start::Given(known),
    }
}

/// Runs the `work`, and lets a cancel or `max_seconds` interrupt it within a step if steps are
/// slow. Returns `None` if it was interrupted.
fn interruptibly<T>(state: &mut FitState, work: impl FnOnce(&mut FitState) -> T) -> Option<T> {
    let FitState { objective, placement, .. } = &*state;
    // A GPU's steps are short, and the processes of an MPI group must all finish theirs.
    let is_local = placement.gpu.is_none() && objective.scaled.leader_share.is_none();
    if !is_local || objective.plan.iteration_work(&objective.data_size()) < WORTH_INTERRUPTING {
        return Some(work(state));
    }
    state.fallback.enable();
    stop::interruptible(state.progress.halt().deadline, || work(state))
}

/// The loss that a short fit of the same problem reaches at another rank.
fn loss_at_rank(state: &FitState, rank: usize) -> Option<f64> {
    Some(side_fit(state, side_plan(state, rank), Pins::default())?.measures.objective)
}

/// Finds a start for a fit with masks. The masks say which component is which, but the components
/// of an ordinary start are in no particular order. So a rough fit without the masks comes first,
/// and its components are matched to the masks.
fn start_for_masks(state: &FitState, given: &Given) -> Option<GivenFactors> {
    let Objective { plan, problem, pinned, .. } = &state.objective;
    let rough =
        side_plan(state, plan.rank()).with_init(plan.init()).until_progress_below(ROUGH_TOL);
    let pins = Pins { known: given.pins.known.clone(), ..Pins::default() };
    let mut x = problem.units.import(&side_fit(state, rough, pins)?.x);
    match_to_masks(&mut x, pinned, problem.known_count());
    Some(Pair { w: Some(x.w), h: Some(x.h) })
}

fn side_plan(state: &FitState, rank: usize) -> FitPlan {
    let Objective { scaled, plan, .. } = state.objective;
    let ((rows, cols), weighted) = (scaled.v.matrix.shape(), scaled.weights.is_some());
    let shape = Shape { rows, cols, weighted, ..Shape::default() };
    let plan = plan.with_rank(rank).without_selection().with_default_method(&shape);
    plan.with_max_iterations(SIDE_FIT_ITERATIONS).without_retries()
}

/// Runs an auxiliary fit of the same data, without a trace. `None` if it fails, or if the main fit
/// has been cancelled or is out of time.
fn side_fit(main: &FitState, plan: FitPlan, pins: Pins) -> Option<Served> {
    let (scaled, halt) = (main.objective.scaled, main.progress.halt());
    if halt.requested() {
        return None;
    }
    let (given, watcher) = (Given { pins, ..Given::default() }, Unwatched(halt.cancel));
    let objective = Objective::new(scaled, &plan, Problem::new(scaled, &given, &plan), &given);
    let mut state =
        FitState::new(objective, main.placement, main.progress.for_side_fit(&plan), &watcher);
    phases::run(&mut state, Start::Given(Pair::default())).ok()
}
