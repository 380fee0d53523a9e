//! Does one run of a study.

use super::bootstrap::{NOISE_FOR_PARTS, resample, with_fresh_noise};
use super::consensus::{Consensus, STABLE};
use super::context::{Result, Study};
use super::pruning::pruned;
use super::refit::project;
use super::rounds::{Run, Trial};
use super::schedule::for_trials;
use crate::factorize::Combine;
use crate::factorize::{
    Cells, Checkpoint, Fit, FitPlan, Given, Init, Noise, Observations, Pair, Product, StopReason,
    Uncheckpointed, Untraced, Watcher, factor_from, factorize, other, rearranged, warm_start,
};

/// The lowest `tol` and the most iterations that an ordinary trial may have, and below that a
/// thorough one. Converging further would mostly fit noise.
const ROUGH: (f64, u64) = (1e-3, 400);
const THOROUGH: (f64, u64) = (1e-4, 2000);
/// Parts cannot be served without their usages. So even when the time is up, the fit of the usages
/// gets this share of the job's `max_seconds`, or this many seconds if that is more.
const OVERTIME: (f64, f64) = (0.1, 0.5);

/// The output of a run.
pub enum RunOutput {
    /// The factors cover all of V, and so does the result.
    Complete(Fit),
    /// The run was stopped at a point where its factors can be resumed from, but not served.
    Unfinished(Fit),
    /// The matrix is too small to hold cells out of, or to resample.
    Impossible,
}

/// One attempt at a run.
pub struct RunRequest<'a> {
    pub study: Study<'a>,
    pub resume: Option<Checkpoint>,
    pub watcher: &'a dyn Watcher,
    /// The solving time at which this run must end.
    pub max_seconds: Option<f64>,
}

impl RunRequest<'_> {
    /// Blocks for as long as the run takes.
    pub fn perform(self, run: &Run) -> Result<RunOutput> {
        let Study { plan, fit_plan, .. } = self.study;
        let seed = plan.seed_of(run, fit_plan);
        let fit_plan =
            fit_plan.with_rank(run.rank()).with_seed(seed).with_max_seconds(self.max_seconds);
        match *run {
            // The first start is the very fit that the job would be without `restarts`.
            Run::Start { restart: 0, from, .. } => self.start(fit_plan, from),
            Run::Start { from, .. } => {
                self.start(fit_plan.without_retries().with_init(Init::Random), from)
            }
            Run::Trial(trial) => self.trial(trial, &fit_plan),
            Run::Consensus { ref starts, .. } => {
                self.consensus(starts, &fit_plan.without_retries())
            }
            Run::Replicate { of, dispersion, .. } => {
                self.replicate(of, fit_plan.without_retries().with_dispersion(dispersion))
            }
        }
    }

    /// Fits one start, which continues `from` a trial if one is given. With `resample`, the parts
    /// are fitted to a resample, and the usages of all the samples are then fitted to those parts.
    fn start(self, mut fit_plan: FitPlan, from: Option<usize>) -> Result<RunOutput> {
        let (study, (observations, given)) = (self.study, self.study.matrices.data()?);
        if !study.plan.resample() {
            let warm = from
                .map(|run| study.product(run))
                .transpose()?
                .map(|product| warm_start(product, &fit_plan));
            return Ok(RunOutput::Complete(factorize(
                observations,
                given,
                &fit_plan,
                self.resume.or(warm),
                self.watcher,
            )?));
        }
        let Some((resampled, pinned)) = resampled(study, observations, given, fit_plan.seed())
        else {
            return Ok(RunOutput::Impossible);
        };
        if study.plan.combine() == Combine::Consensus {
            // Resamples differ by far more than the polish would move them.
            fit_plan = fit_plan.without_polish();
        }
        let fit = factorize(&resampled, &pinned, &fit_plan, self.resume, self.watcher)?;
        if is_cancelled(&fit) {
            return Ok(RunOutput::Unfinished(fit));
        }
        let parts = study.usages().of((&fit.h, &fit.w));
        let fit_plan = with_overtime(study, fit_plan, fit.result.seconds);
        let whole =
            project(study, observations, parts.clone(), &fit_plan, &Untraced(self.watcher))?;
        if is_cancelled(&whole) {
            return Ok(unfinished(fit, StopReason::Cancelled));
        }
        Ok(RunOutput::Complete(rearranged(
            observations,
            given,
            &fit_plan,
            whole.with_history_of(fit),
        )))
    }

    /// Fits V without the cells of one fold.
    fn trial(
        self,
        Trial { rank, fold, from, is_thorough }: Trial,
        fit_plan: &FitPlan,
    ) -> Result<RunOutput> {
        let (study, cells) = (self.study, self.study.cells()?);
        let Some(held_out) = study.held_out(&cells, fold) else { return Ok(RunOutput::Impossible) };
        let fit_plan = for_trials(fit_plan);
        let (tol, iterations) = if is_thorough { THOROUGH } else { ROUGH };
        let fit_plan = fit_plan
            .until_progress_below(fit_plan.tol().max(tol))
            .with_max_iterations(fit_plan.max_iterations().min(iterations));
        let noise = Noise::assumed(&cells, &fit_plan);
        let warm = match from.filter(|_| self.resume.is_none()) {
            Some(run) => {
                let Pair { w, h } = study.matrices.factors(run)?;
                let higher = Product::new(&w, &h, 0.0);
                let scales = study.scales()?.of(&higher);
                Some(warm_start(pruned(higher, rank, study.held, &noise, &scales), &fit_plan))
            }
            None => None,
        };
        // The weights are not taken as the precision of the cells here. If they were, the robust
        // loss would follow the rule of EPA's PMF, under which gross outliers capture components of
        // their own.
        let rest =
            held_out.hidden_from(cells.observations, fit_plan.loss().name()).with_precisions(false);
        let mut fit = factorize(
            &rest,
            study.matrices.data()?.1,
            &fit_plan,
            self.resume.or(warm),
            self.watcher,
        )?;
        let product = Product::new(&fit.w, &fit.h, fit_plan.theta());
        let noise = noise
            .with_dispersion(fit.result.dispersion)
            .estimated_from(&cells, &product, study.held);
        held_out.complete(&mut fit.result, &cells, &product, &noise);
        Ok(RunOutput::Complete(fit))
    }

    /// Forms the consensus of the `starts` and fits the usages to it. That is quick, so it stores
    /// no checkpoints and always begins afresh.
    fn consensus(self, starts: &[usize], fit_plan: &FitPlan) -> Result<RunOutput> {
        let (study, (observations, given)) = (self.study, self.study.matrices.data()?);
        let (scales, side) = (study.scales()?, other(study.usages()));
        let Consensus { parts, stability } = study.consensus_of(starts)?;
        let known = study.held.map_or(0, |(_, count)| count);
        let most = stability.iter().fold(0.0, |most: f64, &own| most.max(own));
        let least = if study.plan.searches_for_rank() || study.plan.chooses_rank_by_recurrence() {
            most.min(STABLE)
        } else {
            0.0
        };
        let kept =
            Vec::from_iter((0..parts.rank()).filter(|&k| k < known || stability[k] >= least));
        let scales = &scales.of(&study.product(starts[0])?)[side];
        let entry = |at: usize, feature: usize| {
            f64::from(parts.directions[[kept[at], feature]]) * parts.lengths[kept[at]]
                / scales[feature]
        };
        let factor =
            given.pins.imposed_on(side, factor_from(side, kept.len(), scales.len(), entry));
        let fit_plan = with_overtime(study, fit_plan.with_rank(kept.len()), 0.0);
        let fit = project(study, observations, factor, &fit_plan, &Uncheckpointed(self.watcher))?;
        Ok(RunOutput::Complete(rearranged(observations, given, &fit_plan, fit)))
    }

    /// Makes one bootstrap fit for the served run `of`. The parts are fitted to a resample, unless
    /// they are fixed. The usages are then fitted to V with fresh noise.
    fn replicate(self, of: usize, fit_plan: FitPlan) -> Result<RunOutput> {
        let (study, (observations, given), usages) =
            (self.study, self.study.matrices.data()?, self.study.usages());
        let served = study.product(of)?;
        let noisy = |share, seed| {
            with_fresh_noise(
                &Cells::of(observations),
                &served,
                &fit_plan,
                (usages, study.held),
                share,
                seed,
            )
        };
        let for_usages = || noisy(1.0, !fit_plan.seed());
        if let Some(parts) = study.fixed.and_then(|side| given.factor(side)) {
            let fit = project(
                study,
                &for_usages(),
                parts.clone(),
                &fit_plan,
                &Uncheckpointed(self.watcher),
            )?;
            return Ok(match fit.result.stop_reason.is_interruption() {
                true => RunOutput::Unfinished(fit),
                false => RunOutput::Complete(fit),
            });
        }
        let Some((resampled, pinned)) = resampled(
            study,
            &noisy(NOISE_FOR_PARTS, fit_plan.seed().rotate_left(8)),
            given,
            fit_plan.seed(),
        ) else {
            return Ok(RunOutput::Impossible);
        };
        // A replicate starts at random. Started from the served fit, it would stay near that even
        // where other solutions fit as well.
        let fit_plan = fit_plan.with_init(Init::Random);
        let fit = factorize(&resampled, &pinned, &fit_plan, self.resume, self.watcher)?;
        if fit.result.stop_reason.is_interruption() {
            return Ok(RunOutput::Unfinished(fit));
        }
        let parts = usages.of((&fit.h, &fit.w));
        let fit_plan = fit_plan.after_seconds(fit.result.seconds);
        let mut whole =
            project(study, &for_usages(), parts.clone(), &fit_plan, &Untraced(self.watcher))?;
        whole.resume_point = fit.resume_point;
        let reason = whole.result.stop_reason;
        Ok(if reason.is_interruption() {
            unfinished(fit, reason)
        } else {
            RunOutput::Complete(whole)
        })
    }
}

fn is_cancelled(fit: &Fit) -> bool {
    fit.result.stop_reason == StopReason::Cancelled
}

fn unfinished(mut fit: Fit, reason: StopReason) -> RunOutput {
    fit.result.stop_reason = reason;
    RunOutput::Unfinished(fit)
}

/// Sets the time limit for fitting the usages, after a run has `spent` this many seconds. See
/// [`OVERTIME`].
fn with_overtime(study: Study, fit_plan: FitPlan, spent: f64) -> FitPlan {
    let (share, seconds) = OVERTIME;
    let least = study.fit_plan.max_seconds().map_or(0.0, |limit| share * limit).max(seconds);
    fit_plan.with_max_seconds(fit_plan.seconds_left(spent).map(|left| left.max(least)))
}

/// Draws a resample of the samples, with their pinned entries. `None` if the drawn samples are all
/// zeros.
fn resampled(
    study: Study,
    observations: &Observations,
    given: &Given,
    seed: u64,
) -> Option<(Observations, Given)> {
    let side = study.usages();
    let samples = resample(side.of(observations.shape()), study.plan.block(), seed.rotate_left(16));
    let resampled = observations.with_lines(side, &samples);
    let pinned = Given { pins: given.pins.with_lines(side, &samples), ..Given::default() };
    (resampled.v.values().summary().nonzeros > 0).then_some((resampled, pinned))
}
