//! l1_w=auto and l1_h=auto: of the fits that are about equally good, the one with the purest parts.
//!
//! Many cones hold the data equally well, and an L1 penalty on the usages picks the tightest. Each
//! strength's parts are judged with usages that are fitted again without it, since shrinking those
//! is no fault of the parts.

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

/// Where the search begins, and its ends: too weak to move any part, and emptying components.
const FIRST_STRENGTH: f64 = 0.03;
const STRENGTHS: RangeInclusive<f64> = 1e-5..=1.0;
/// It goes by this factor until it has a strength on either side, and ends within the next.
const STEP: f64 = 3.0;
const RESOLUTION: f64 = 1.2;
/// Later ones only drift along the valley of equally good fits.
const ITERATIONS_FOR_A_LOSS: u64 = 500;
/// Fits with less relative error are all equally good.
const NEARLY_EXACT: f64 = 1e-3;

/// This `side`'s L1 penalty is `auto`.
pub fn fit(
    (observations, given): (&Observations, &Given),
    (plan, side): (&FitPlan, Side),
    resume: Option<Checkpoint>,
    watcher: &dyn Watcher,
    inner_fit: InnerFit,
) -> Result<Fit, FitError> {
    // The last digits of these fits would decide nothing.
    let rough = plan.without_polish();
    let mut plain = inner_fit(observations, given, &unpenalised(&rough), resume, watcher)?;
    if plain.result.stop_reason.is_interruption() {
        return Ok(plain);
    }
    let rough = rough.with_dispersion(plain.result.dispersion);
    let mut search =
        Search::new(observations, given, rough, &plain, Unwatched(watcher.cancel()), inner_fit);
    let Some(purest) = search.purest(side)? else {
        plain.resume_point.iteration += 1;
        plain.resume_point.seconds = search.seconds();
        let reached = Checkpoint { w: plain.w, h: plain.h, resume_point: plain.resume_point };
        return inner_fit(observations, given, &plan.with_auto_l1(0.0), Some(reached), watcher);
    };

    let mut fit = rearranged(observations, given, plan, purest);
    (fit.result.iterations, fit.result.inner_iterations) = search.iterations;
    (fit.result.seconds, fit.resume_point.iteration) = (search.seconds(), search.iterations.0);
    if let Some(reason) = search.interruption {
        (fit.result.stop_reason, fit.result.converged) = (reason, false);
        fit.warnings.extend(warnings::unconverged(reason, plan));
    }
    watcher.point(fit.result.last_point());
    Ok(fit)
}

/// For a fit of which only the loss matters.
fn unpenalised(plan: &FitPlan) -> FitPlan {
    plan.with_auto_l1(0.0).with_max_iterations(plan.max_iterations().min(ITERATIONS_FOR_A_LOSS))
}

struct Search<'a> {
    cells: Cells<'a>,
    given: &'a Given,
    plan: FitPlan,
    watcher: Unwatched<'a>,
    inner_fit: InnerFit,
    /// That of the plain fit, under which all are judged.
    noise: Option<Noise>,
    least_loss: f64,
    began: (Instant, f64),
    /// Outer and inner, of all the fits.
    iterations: (u64, u64),
    interruption: Option<StopReason>,
}

impl<'a> Search<'a> {
    fn new(
        observations: &'a Observations,
        given: &'a Given,
        plan: FitPlan,
        plain: &Fit,
        watcher: Unwatched<'a>,
        inner_fit: InnerFit,
    ) -> Self {
        let cells = Cells::of(observations);
        let noise = plan.robust().then(|| {
            Noise::assumed(&cells, &plan).around(
                &cells,
                &Product::new(&plain.w, &plain.h, 0.0),
                None,
            )
        });
        let began = (Instant::now(), plain.result.seconds);
        let mut search = Self {
            cells,
            given,
            plan,
            watcher,
            inner_fit,
            noise,
            least_loss: 0.0,
            began,
            iterations: (plain.result.iterations + 1, plain.result.inner_iterations),
            interruption: None,
        };
        search.least_loss = search.loss(plain);
        search
    }

    fn seconds(&self) -> f64 {
        self.began.1 + self.began.0.elapsed().as_secs_f64()
    }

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

    /// `None` if it was interrupted.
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

    /// The loss may grow by what one more component would save, since the model is off by that
    /// much anyway. Under mere noise that is a percent or so, and on real data more.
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

    /// With its factor fitted again, without the penalty. `None` if it was interrupted.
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
        Ok(self.counted(relaxed).map(|relaxed| relaxed.of_parts_from(found)))
    }

    /// `None` if even the weakest penalty costs too much.
    fn purest(&mut self, penalised: Side) -> Result<Option<Fit>, FitError> {
        let most_loss = self.most_loss()?;
        let is_good = |search: &Self, fit: &Fit| {
            search.loss(fit) <= most_loss || fit.result.relative_error <= NEARLY_EXACT
        };
        let (mut strength, mut good, mut too_tight) =
            (FIRST_STRENGTH, None::<(f64, Fit)>, None::<(f64, Fit)>);
        while STRENGTHS.contains(&strength) {
            // A weak penalty draws parts in very slowly, but lets them out at once. A strong one may
            // have lost a part, though, so a fresh start gets its turn too.
            let from_within = too_tight
                .as_ref()
                .map(|(_, fit)| warm_start(Product::new(&fit.w, &fit.h, 0.0), &self.plan));
            let mut fits = Vec::new();
            for start in from_within.map(Some).into_iter().chain([None]) {
                if !fits.iter().any(|fit| is_good(self, fit)) {
                    fits.extend(self.relaxed(penalised, strength, start)?);
                }
            }
            let Some(fit) = fits.into_iter().min_by(|a, b| self.loss(a).total_cmp(&self.loss(b)))
            else {
                break;
            };
            let side = if is_good(self, &fit) { &mut good } else { &mut too_tight };
            *side = Some((strength, fit));
            strength = match (&good, &too_tight) {
                (Some((weak, _)), Some((strong, _))) if strong / weak <= RESOLUTION => break,
                (Some((weak, _)), Some((strong, _))) => (weak * strong).sqrt(),
                (Some(_), None) => strength * STEP,
                (None, _) => strength / STEP,
            };
        }
        Ok(good.map(|(_, fit)| fit))
    }
}
