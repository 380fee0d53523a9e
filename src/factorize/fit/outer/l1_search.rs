//! The search behind l1_w=auto and l1_h=auto. It finds the strongest L1 penalty that leaves the fit
//! about as good as it is without one.
//!
//! Many sets of parts fit the data equally well, since any cone that contains the samples will do.
//! An L1 penalty on the usages picks the tightest cone, whose parts are the least mixed. The
//! penalty also shrinks the usages, which raises the loss through no fault of the parts. So the
//! parts found at each strength are judged after their usages have been fitted again without the
//! penalty.

use std::ops::RangeInclusive;
use std::time::Instant;

use super::inner::InnerFit;
use super::projection;
use crate::factorize::fit::checkpoint::{Checkpoint, warm_start};
use crate::factorize::fit::watcher::{Unwatched, Watcher};
use crate::factorize::noise::{Cells, LineFit, Noise, Product, line_fits};
use crate::factorize::objective::{Given, Observations, other};
use crate::factorize::report::rearranged;
use crate::factorize::report::warnings;
use crate::factorize::report::{Fit, FitError, StopReason};
use crate::factorize::spec::FitPlan;
use crate::kernels::Side;
use crate::stop;

/// The strength that is tried first.
const FIRST_STRENGTH: f64 = 0.03;
/// The strengths that may be tried. A weaker one would not move any part, and a stronger one would
/// empty components.
const STRENGTHS: RangeInclusive<f64> = 1e-5..=1.0;
/// The strength is multiplied or divided by this until one strength is acceptable and another is
/// too strong. The search then bisects between those two.
const STEP: f64 = 3.0;
/// The search ends when the ratio of those two strengths is at most this.
const RESOLUTION: f64 = 1.2;
/// The most iterations of a fit of which only the loss is needed. Further ones would only move the
/// factors among fits that are equally good.
const ITERATIONS_FOR_A_LOSS: u64 = 500;
/// A fit whose relative error is at most this is always acceptable.
const NEARLY_EXACT: f64 = 1e-3;

/// Searches for the strength and returns the fit at that strength. `side` is the factor whose L1
/// penalty is `auto`.
pub fn fit(
    (observations, given): (&Observations, &Given),
    (plan, side): (&FitPlan, Side),
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
    inner_fit: InnerFit,
) -> Result<Fit, FitError> {
    // These fits are only compared with each other, which does not need the accuracy of the polish.
    let rough = plan.without_polish();
    let mut baseline = inner_fit(observations, given, &unpenalised(&rough), resume, watcher)?;
    if baseline.result.stop_reason.is_interruption() {
        return Ok(baseline);
    }
    let rough = rough.with_dispersion(baseline.result.dispersion);
    let mut search =
        Search::new(observations, given, rough, &baseline, Unwatched(watcher.cancel()), inner_fit);
    let Some(strongest_good) = search.strongest_good(side)? else {
        // No strength was acceptable, so the fit without a penalty is finished and served.
        baseline.resume_point.iteration += 1;
        baseline.resume_point.seconds = search.seconds();
        let reached =
            Checkpoint { w: baseline.w, h: baseline.h, resume_point: baseline.resume_point };
        return inner_fit(observations, given, &plan.with_auto_l1(0.0), Some(reached), watcher);
    };

    let mut fit = rearranged(observations, given, plan, strongest_good);
    (fit.result.iterations, fit.result.inner_iterations) = search.iterations;
    (fit.result.seconds, fit.resume_point.iteration) = (search.seconds(), search.iterations.0);
    if let Some(reason) = search.interruption {
        (fit.result.stop_reason, fit.result.converged) = (reason, false);
        fit.warnings.extend(warnings::unconverged(reason, plan));
    }
    watcher.point(fit.result.last_point());
    Ok(fit)
}

/// The plan for a fit without the `auto` penalty, of which only the loss is needed.
fn unpenalised(plan: &FitPlan) -> FitPlan {
    plan.with_auto_l1(0.0).with_max_iterations(plan.max_iterations().min(ITERATIONS_FOR_A_LOSS))
}

struct Search<'a> {
    cells: Cells<'a>,
    given: &'a Given,
    plan: FitPlan,
    watcher: Unwatched<'a>,
    inner_fit: InnerFit,
    /// Under `robust`, the noise of the unpenalised fit. Every fit's loss is measured with this
    /// same noise, so that the losses can be compared.
    noise: Option<Noise>,
    /// The loss of the unpenalised fit.
    least_loss: f64,
    /// When the search began, and the seconds that the unpenalised fit had taken by then.
    began: (Instant, f64),
    /// The outer and the inner iterations, each summed over all the fits so far.
    iterations: (u64, u64),
    /// Why the search was cut short, if it was.
    interruption: Option<StopReason>,
}

impl<'a> Search<'a> {
    fn new(
        observations: &'a Observations,
        given: &'a Given,
        plan: FitPlan,
        baseline: &Fit,
        watcher: Unwatched<'a>,
        inner_fit: InnerFit,
    ) -> Self {
        let cells = Cells::of(observations);
        let noise = plan.robust().then(|| {
            Noise::assumed(&cells, &plan).estimated_from(
                &cells,
                &Product::new(&baseline.w, &baseline.h, 0.0),
                None,
            )
        });
        let began = (Instant::now(), baseline.result.seconds);
        let mut search = Self {
            cells,
            given,
            plan,
            watcher,
            inner_fit,
            noise,
            least_loss: 0.0,
            began,
            iterations: (baseline.result.iterations + 1, baseline.result.inner_iterations),
            interruption: None,
        };
        search.least_loss = search.loss(baseline);
        search
    }

    fn seconds(&self) -> f64 {
        self.began.1 + self.began.0.elapsed().as_secs_f64()
    }

    /// The loss by which fits are compared. Under `robust`, it discounts the outliers.
    fn loss(&self, fit: &Fit) -> f64 {
        let robust = |noise| {
            let product = Product::new(&fit.w, &fit.h, 0.0);
            let deadline = stop::deadline_in(self.plan.seconds_left(self.seconds()));
            let measure = || LineFit::total(line_fits(&self.cells, &product, noise).w);
            stop::interruptible(deadline, measure)
                .unwrap_or_else(|| LineFit::of_sample(&self.cells, &product, noise))
                .robust_loss
        };
        self.noise.as_ref().map_or(fit.result.objective, robust)
    }

    /// Adds a fit's iterations to the totals, and returns the fit unless it was interrupted.
    fn counted(&mut self, fit: Fit) -> Option<Fit> {
        self.iterations.0 += fit.result.iterations;
        self.iterations.1 += fit.result.inner_iterations;
        self.interruption = Some(fit.result.stop_reason).filter(|reason| reason.is_interruption());
        self.interruption.is_none().then_some(fit)
    }

    fn fit(
        &mut self,
        given: &Given,
        plan: FitPlan,
        start: Option<Checkpoint>,
    ) -> Result<Option<Fit>, FitError> {
        if self.interruption.is_some() {
            return Ok(None);
        }
        let fit = (self.inner_fit)(
            self.cells.observations,
            given,
            &plan.after_seconds(self.seconds()),
            start,
            &self.watcher,
        )?;
        Ok(self.counted(fit))
    }

    /// The highest loss that is acceptable. The loss may rise by the factor that one more component
    /// would save, since the model is off by that much anyway. That is about a percent under pure
    /// noise, and more on real data. `l1_slack` caps the rise.
    fn most_loss(&mut self) -> Result<f64, FitError> {
        let ((rows, cols), rank) = (self.cells.observations.shape(), self.plan.rank() + 1);
        let mut gain = f64::INFINITY;
        if rank < rows.min(cols) {
            let plan = unpenalised(&self.plan).with_rank(rank);
            let richer =
                self.fit(&Given { pins: self.given.pins.clone(), ..Given::default() }, plan, None)?;
            gain = richer.map_or(gain, |richer| self.least_loss / self.loss(&richer));
        }
        let of_noise = 1.0 + (rows + cols) as f64 / self.cells.count;
        let slack = self.plan.penalties().l1_slack;
        Ok(self.least_loss * gain.max(of_noise).min((1.0 + slack).powi(2)))
    }

    /// Fits with this `strength` of the penalty, and then fits the `penalised` factor again without
    /// it while the other factor is held. `None` if it was interrupted.
    fn relaxed(
        &mut self,
        penalised: Side,
        strength: f64,
        start: Option<Checkpoint>,
    ) -> Result<Option<Fit>, FitError> {
        let Some(mut found) = self.fit(self.given, self.plan.with_auto_l1(strength), start)? else {
            return Ok(None);
        };
        found.result.l1 = Some(strength);
        let held = other(penalised);
        let parts = (held, held.of((&found.w, &found.h)).clone());
        let (observations, plan) = (self.cells.observations, self.plan.for_projection(held));
        let (given, plan) = projection::problem(
            observations,
            parts,
            &self.given.pins,
            plan.after_seconds(self.seconds()),
        );
        let relaxed = (self.inner_fit)(observations, &given, &plan, None, &self.watcher)?;
        Ok(self.counted(relaxed).map(|relaxed| relaxed.with_history_of(found)))
    }

    /// Runs the search, and returns the fit at the strongest acceptable strength. `None` if even
    /// the weakest penalty raises the loss too much.
    fn strongest_good(&mut self, penalised: Side) -> Result<Option<Fit>, FitError> {
        let most_loss = self.most_loss()?;
        let is_good = |search: &Self, fit: &Fit| {
            search.loss(fit) <= most_loss || fit.result.relative_error <= NEARLY_EXACT
        };
        let (mut strength, mut good, mut too_strong) =
            (FIRST_STRENGTH, None::<(f64, Fit)>, None::<(f64, Fit)>);
        while STRENGTHS.contains(&strength) {
            // Under a weak penalty the cone tightens very slowly, but widens at once. So the first
            // try starts from the parts of a penalty that was too strong. That fit may have lost a
            // part, so a fresh start is tried if the first is not acceptable.
            let from_stronger = too_strong
                .as_ref()
                .map(|(_, fit)| warm_start(Product::new(&fit.w, &fit.h, 0.0), &self.plan));
            let mut fits = Vec::new();
            for start in from_stronger.map(Some).into_iter().chain([None]) {
                if !fits.iter().any(|fit| is_good(self, fit)) {
                    fits.extend(self.relaxed(penalised, strength, start)?);
                }
            }
            let Some(fit) = fits.into_iter().min_by(|a, b| self.loss(a).total_cmp(&self.loss(b)))
            else {
                break;
            };
            let side = if is_good(self, &fit) { &mut good } else { &mut too_strong };
            *side = Some((strength, fit));
            strength = match (&good, &too_strong) {
                (Some((weak, _)), Some((strong, _))) if strong / weak <= RESOLUTION => break,
                (Some((weak, _)), Some((strong, _))) => (weak * strong).sqrt(),
                (Some(_), None) => strength * STEP,
                (None, _) => strength / STEP,
            };
        }
        Ok(good.map(|(_, fit)| fit))
    }
}
