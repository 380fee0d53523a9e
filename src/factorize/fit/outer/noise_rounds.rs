//! `robust` and dispersion=auto: alternates between a fit and an estimate of its noise, until the
//! estimate stops changing.
//!
//! Each round is an ordinary fit that resumes from the last, so every model and solver can be used.
//! The noise can be estimated again from the factors, so a checkpoint need not hold it.

use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use crate::factorize::fit::checkpoint::Checkpoint;
use crate::factorize::fit::single;
use crate::factorize::fit::watcher::Watcher;
use crate::factorize::noise::{
    Cells, LineFit, Noise, PreviousRound, Product, line_fits, winsorize, with_peaks_cut,
};
use crate::factorize::objective::{Given, Observations};
use crate::factorize::report::warnings;
use crate::factorize::report::{Fit, FitError, StopReason, TracePoint};
use crate::factorize::spec::{FitPlan, StopRule};
use crate::stop;
use crate::warning::Warning;

/// The `tol` of the rounds until the noise has nearly settled.
const ROUGH_TOL: f64 = 3e-3;
/// Two thresholds for how far the winsorized cells move in a round, as a share of the loss. Below
/// the first the noise has nearly settled, and below the second it has settled for good.
const SETTLED_OUTLIERS: [f64; 2] = [1e-2, 2e-4];
/// Two such thresholds for the dispersion, as the relative change that a round makes to the
/// variance of a large count.
const SETTLED_VARIANCE: [f64; 2] = [0.2, 0.03];
const MOST_ROUNDS: usize = 100;

pub fn fit(
    observations: &Observations,
    given: &Given,
    plan: &FitPlan,
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
) -> Result<Fit, FitError> {
    let (started, cells) = (Instant::now(), Cells::of(observations));
    let earlier_seconds = resume.as_ref().map_or(0.0, |checkpoint| checkpoint.resume_point.seconds);
    let relay = Relay { cells, given, plan, watcher, latest: Cell::new(None) };
    let mut learned = Learned::first(cells, given, plan, resume.as_ref());
    let (mut reached, mut is_rough, mut rounds) = (resume, true, 0);
    let mut last = loop {
        let mut round =
            single::fit(learned.observations(), given, &learned.plan(is_rough), reached, &relay)?;
        let reason = round.result.stop_reason;
        if !reason.converged() && reason != StopReason::Stalled || reason == StopReason::TargetError
        {
            break round;
        }
        let [nearly, for_good] =
            learned.update(Product::new(&round.w, &round.h, plan.theta()), round.result.objective);
        rounds += 1;
        if !is_rough && (for_good || rounds >= MOST_ROUNDS) {
            if !for_good {
                (round.result.stop_reason, round.result.converged) = (StopReason::Stalled, false);
                let message = format!(
                    "the noise had not settled after {MOST_ROUNDS} fits; lower the rank, or give `uncertainty` or `dispersion`"
                );
                round.warnings.push(Warning::new("not_converged", message));
            }
            break round;
        }
        is_rough &= !nearly && 2 * rounds < MOST_ROUNDS;
        round.resume_point.seconds = earlier_seconds + started.elapsed().as_secs_f64();
        reached = Some(Checkpoint { w: round.w, h: round.h, resume_point: round.resume_point });
    };
    relay.set_errors(&mut last);
    last.result.seconds = earlier_seconds + started.elapsed().as_secs_f64();
    relay.point(last.result.last_point());
    relay.flush(u64::MAX);
    Ok(last)
}

/// The present estimate of the noise, which the next round's fit assumes.
struct Learned<'a> {
    cells: Cells<'a>,
    given: &'a Given,
    plan: &'a FitPlan,
    noise: Noise,
    /// Under `robust`, a copy of V whose outliers have been moved towards the fit.
    winsorized: Option<Observations>,
    before: PreviousRound,
}

impl<'a> Learned<'a> {
    /// The estimate for the first round. It comes from the checkpoint or the given start, if there
    /// is one. Otherwise a robust fit begins on a V whose largest cells have been cut down.
    fn first(
        cells: Cells<'a>,
        given: &'a Given,
        plan: &'a FitPlan,
        resume: Option<&Checkpoint>,
    ) -> Self {
        let product = |(w, h)| Product::new(w, h, plan.theta());
        let of_given = || {
            let start = given.w.as_ref().zip(given.h.as_ref()).map(product);
            start.filter(|start| plan.loss().is_least_squares() || !misses_a_cell(&cells, start))
        };
        let start = resume.map(|from| product((&from.w, &from.h))).or_else(of_given);
        let winsorized = plan.robust().then(|| {
            if start.is_some() { cells.observations.clone() } else { with_peaks_cut(&cells) }
        });
        let mut learned = Self {
            cells,
            given,
            plan,
            noise: Noise::assumed(&cells, plan),
            winsorized,
            before: if start.is_some() { PreviousRound::Unknown } else { PreviousRound::Cut },
        };
        if let Some(start) = start {
            learned.update(start, 0.0);
        }
        learned
    }

    fn observations(&self) -> &Observations {
        self.winsorized.as_ref().unwrap_or(self.cells.observations)
    }

    fn plan(&self, is_rough: bool) -> FitPlan {
        let plan = self.plan.with_dispersion(Some(self.noise.loss.function.alpha()));
        let asked = if plan.stop() == StopRule::Progress { plan.tol() } else { 0.0 };
        if is_rough { plan.until_progress_below(asked.max(ROUGH_TOL)) } else { plan }
    }

    /// Estimates the noise again after a round that has ended with this `product` and `loss`.
    /// Returns whether the noise has nearly settled, and whether it has settled for good.
    fn update(&mut self, product: Product, loss: f64) -> [bool; 2] {
        let (before, cells) = (self.noise.loss.function.alpha(), &self.cells);
        self.noise =
            self.noise.clone().estimated_from(cells, &product, self.given.fixed_components());
        let moved = self.winsorized.as_mut().map_or(0.0, |winsorized| {
            winsorize(cells, &self.noise, &product, &self.before, winsorized)
        });
        self.before = PreviousRound::Fit(product);
        let large = self.observations().v.summary().max / 10.0;
        let change =
            ((1.0 + self.noise.loss.function.alpha() * large) / (1.0 + before * large)).ln().abs();
        [0, 1].map(|at| moved <= SETTLED_OUTLIERS[at] * loss && change <= SETTLED_VARIANCE[at])
    }
}

/// Whether some positive cell is fitted by zero. Under a divergence, a noise estimate from such a
/// start would make that cell an outlier for good.
fn misses_a_cell(cells: &Cells, product: &Product) -> bool {
    let mut misses = false;
    cells.for_each_listed(product, |cell, y| misses |= cell.value > 0.0 && y <= 0.0);
    misses
}

/// The watcher of each round. It passes their points and checkpoints on to the real watcher as if
/// they came from a single fit.
struct Relay<'a> {
    cells: Cells<'a>,
    given: &'a Given,
    plan: &'a FitPlan,
    watcher: &'a dyn Watcher,
    /// The latest point, which has not been passed on yet. The next round begins at the iteration
    /// at which this one ends, and its first point then replaces this one.
    latest: Cell<Option<TracePoint>>,
}

impl Relay<'_> {
    /// Passes the latest point on if it is from an iteration `before` this one, and otherwise drops
    /// it.
    fn flush(&self, before: u64) {
        if let Some(point) = self.latest.take().filter(|point| point.iteration < before) {
            self.watcher.point(point);
        }
    }

    /// Replaces the measures of a fit to the winsorized V by its measures against V itself.
    fn set_errors(&self, fit: &mut Fit) {
        if self.plan.robust() {
            let product = Product::new(&fit.w, &fit.h, self.plan.theta());
            let noise = Noise::assumed(&self.cells, self.plan)
                .with_dispersion(fit.result.dispersion)
                .estimated_from(&self.cells, &product, self.given.fixed_components());
            let deadline = stop::deadline_in(self.plan.seconds_left(fit.result.seconds));
            let measure = || LineFit::total(line_fits(&self.cells, &product, &noise).w);
            let sums = stop::interruptible(deadline, measure).unwrap_or_else(|| {
                let warning = warnings::estimated();
                fit.warnings.retain(|earlier| earlier.code != warning.code);
                fit.warnings.push(warning);
                LineFit::of_sample(&self.cells, &product, &noise)
            });
            fit.result.set_errors(sums, true);
        }
    }
}

impl Watcher for Relay<'_> {
    fn cancel(&self) -> &AtomicBool {
        self.watcher.cancel()
    }

    fn wants_point(&self, iteration: u64) -> bool {
        self.watcher.wants_point(iteration)
    }

    fn point(&self, point: TracePoint) {
        self.flush(point.iteration);
        self.latest.set(Some(point));
    }

    fn wants_checkpoint(&self) -> bool {
        self.watcher.wants_checkpoint()
    }

    fn may_serve_checkpoint(&self) -> bool {
        self.watcher.may_serve_checkpoint()
    }

    fn checkpoint(&self, mut so_far: Fit) {
        self.flush(so_far.resume_point.iteration);
        self.set_errors(&mut so_far);
        self.watcher.checkpoint(so_far);
    }
}
