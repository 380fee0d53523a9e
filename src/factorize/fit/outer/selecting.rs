//! `select=true`: fits with all the parts, chooses the parts that each sample needs, and fits again
//! with only those.

use std::time::Instant;

use super::inner::InnerFit;
use crate::factorize::fit::checkpoint::Checkpoint;
use crate::factorize::fit::watcher::{Uncheckpointed, Watcher};
use crate::factorize::noise::{Cells, Noise, Product};
use crate::factorize::objective::{Given, Observations, Pair, entry_of, factor_from, other};
use crate::factorize::report::{Fit, FitError};
use crate::factorize::selection::Selection;
use crate::factorize::spec::FitPlan;
use crate::kernels::Side;
use crate::stop;

/// The `tol` of the first fit under a divergence if a whole factor is fixed. That fit only has to
/// give each cell's noise.
const ROUGH_TOL: f64 = 3e-3;

/// The first `count` components of this `side`'s factor are fixed.
pub fn fit(
    (observations, given): (&Observations, &Given),
    (plan, (side, count)): (&FitPlan, (Side, usize)),
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
    inner_fit: InnerFit,
) -> Result<Fit, FitError> {
    let plan = &plan.without_selection();
    let first = match given.fixed.is_some() && !plan.loss().is_least_squares() {
        true => plan.until_progress_below(ROUGH_TOL).without_polish(),
        false => *plan,
    };
    let all = inner_fit(observations, given, &first, resume, watcher)?;
    if all.result.stop_reason.is_interruption() {
        return Ok(all);
    }

    let (started, cells, usages) = (Instant::now(), Cells::of(observations), other(side));
    let product = Product::new(&all.w, &all.h, 0.0);
    let noise = Noise::assumed(&cells, plan).with_dispersion(all.result.dispersion).estimated_from(
        &cells,
        &product,
        given.fixed_components(),
    );
    let selection = Selection { cells, noise, product, usages, count, pins: &given.pins };
    let deadline = stop::deadline_in(plan.seconds_left(all.result.seconds));
    let chosen = stop::interruptible(deadline, || selection.usages(watcher.cancel())).flatten();

    let (mut given, mut x) = (given.clone(), Pair { w: all.w, h: all.h });
    // If the selection was stopped, nothing is masked. The fit that follows then ends at once, and
    // reports why.
    if let Some(chosen) = chosen {
        let (rank, lines) = (chosen.rows(), chosen.cols());
        let is_allowed = |k, line| {
            if k < count { chosen.get(k, line) > 0.0 } else { given.pins.allows(usages, k, line) }
        };
        let allowed = factor_from(usages, rank, lines, |k, line| f64::from(is_allowed(k, line)));
        // A multiplicative update never raises a zero, so the usage of a learned part starts
        // slightly above it.
        let start = |k, line| match chosen.get(k, line) {
            0.0 if k >= count => 0.01 * entry_of(usages, &x[usages], k, line),
            usage => usage,
        };
        x[usages] = factor_from(usages, rank, lines, start);
        given.pins.allowed[usages] = Some(allowed);
    }
    let mut resume_point = all.resume_point;
    resume_point.iteration += 1;
    resume_point.seconds += started.elapsed().as_secs_f64();
    let last = plan.without_retries();
    // This fit makes no checkpoints, since a checkpoint would not record the selection.
    inner_fit(
        observations,
        &given,
        &last,
        Some(Checkpoint { w: x.w, h: x.h, resume_point }),
        &Uncheckpointed(watcher),
    )
}
