//! The warnings of a study.

use super::consensus::STABLE;
use super::context::{Result, Study};
use super::evidence::Evidence;
use super::records::{Record, Records};
use super::rounds::Run;
use super::survey::{RankSurvey, Survey};
use crate::factorize::{Combine, StudyPlan};
use crate::factorize::{FitResult, FixedComponents, Loss, Noise, list};
use crate::warning::Warning;

/// If two ranks differ by fewer standard errors than this, other held-out cells might reverse them.
const CLEAR: f64 = 3.0;
/// A higher rank that may save this share of the loss has not been ruled out.
const MATERIAL: f64 = 0.05;
/// When counts have this many times the Poisson variance, KL mistakes the noise in the samples with
/// the largest counts for parts.
const OVERDISPERSED: f64 = 3.0;
/// A held-out error above this is worse than predicting nothing, and not by chance.
const USELESS: f64 = 1.1;
/// A few cells dominate if the worst 0.5% of them hold this share of the loss. With normal noise
/// they hold a twentieth.
const DOMINATED: f64 = 0.5;
/// Below this held-out error the fit is all but exact, and its residuals are not noise.
const NEARLY_EXACT: f64 = 1e-3;
/// The share of the bootstrap fits in which a component should be found again, according to the
/// guide to EPA's PMF.
const LEAST_FOUND_AGAIN: f64 = 0.8;

/// Warns of the runs that an interrupted job has skipped. `None` if it has skipped none.
pub(super) fn cut_short(plan: &StudyPlan, records: &Records, served: &Record) -> Option<Warning> {
    let starts: usize = records.ranks().into_iter().map(|rank| records.starts(rank).len()).sum();
    let asked = plan.restarts() * plan.given_ranks().len().max(1);
    let replicates = records.finished(|run| matches!(run, Run::Replicate { .. })).count();
    let message = if matches!(served.run, Run::Trial(_)) {
        "the job was cut short while it searched for the rank; it serves the best fit so far, which has not seen a tenth of the cells".into()
    } else if starts < asked {
        format!("the job was cut short after {starts} of its {asked} starts")
    } else if plan.combine() == Combine::Consensus && !matches!(served.run, Run::Consensus { .. }) {
        "the job was cut short before its consensus, and serves its best start".into()
    } else if replicates < plan.bootstrap() {
        format!(
            "the job was cut short after {replicates} of its {} bootstrap fits",
            plan.bootstrap()
        )
    } else {
        return None;
    };
    Some(Warning::new("runs_skipped", message))
}

/// The warnings about the choice of the rank.
pub(super) fn of_rank(study: &Study, evidence: &Evidence, survey: &Survey) -> Result<Vec<Warning>> {
    let (Study { plan, fit_plan, .. }, rank) = (study, survey.suggested_rank);
    if !plan.searches_for_rank() && plan.given_ranks().len() < 2 {
        return Ok(Vec::new());
    }
    let at_limit = (plan.highest_rank() == rank
        && (rank > plan.lowest_rank() || !plan.searches_for_rank()))
    .then(|| {
        let message = format!(
            "the suggested rank, {rank}, is the highest that was tried; a higher one may be better"
        );
        Warning::new("rank_at_limit", message)
    });
    let of_cells = if !fit_plan.can_hold_cells_out() {
        Vec::new()
    } else if evidence.best().is_none() {
        let message = format!(
            "the matrix is too small to hold cells out of, so nothing speaks for rank {rank}; choose `rank` yourself"
        );
        vec![Some(Warning::new("holdout_failed", message))]
    } else if plan.chooses_rank_by_recurrence() {
        // Here the held-out cells gave only the rank at which the search by recurrence began.
        // Doubts about that rank matter only if the search has ended there too.
        let is_theirs = evidence.suggested() == Some(rank);
        vec![failed(survey), flat(evidence, rank, study.held).filter(|_| is_theirs)]
    } else if fit_plan.robust() || study.cells()?.are_mostly_zeros() {
        vec![failed(survey), flat(evidence, rank, study.held)]
    } else {
        let of_noise = [
            dominated(fit_plan.loss().name(), evidence, rank),
            overdispersed(study, evidence, rank)?,
        ];
        [failed(survey), flat(evidence, rank, study.held)].into_iter().chain(of_noise).collect()
    };
    Ok(at_limit.into_iter().chain(of_cells.into_iter().flatten()).collect())
}

/// Warns if the trials predict worse than a constant, at the chosen rank or at most of the ranks.
fn failed(Survey { ranks, suggested_rank: rank, .. }: &Survey) -> Option<Warning> {
    // A rank that was tried only for recurrence has no held-out error, and that is no failure.
    let is_useless = |at: &&RankSurvey| {
        at.holdout_error.map_or(at.stable_parts.is_none(), |error| error > USELESS)
    };
    let failures = Vec::from_iter(ranks.iter().filter(is_useless).map(|at| at.rank));
    let names = list(failures.iter().map(|rank| rank - 1))?;
    (failures.contains(rank) || 2 * failures.len() > ranks.len()).then(|| {
        let message = format!("the fits at ranks {names} predict held-out cells worse than a constant does, so rank {rank} is little more than a guess");
        Warning::new("holdout_failed", message)
    })
}

/// Warns if the held-out cells do not single the chosen rank out.
fn flat(evidence: &Evidence, rank: usize, held: FixedComponents) -> Option<Warning> {
    let is_close = |&other: &usize| match other < rank {
        true => evidence.excess(other, rank).is_some_and(|excess| !excess.is_beyond(CLEAR)),
        false => evidence
            .excess(rank, other)
            .is_some_and(|excess| excess.is_beyond(1.0) || excess.may_be(MATERIAL)),
    };
    let (low, high) = evidence
        .ranks()
        .filter(is_close)
        .fold((rank, rank), |(low, high), at| (low.min(at), high.max(at)));
    let message = if low < high {
        format!(
            "held-out cells hardly tell ranks {low} to {high} apart, so rank {rank} is not sure; go by the stability of the components too"
        )
    } else if evidence.ranks().next() == Some(rank) {
        let meaning = match held {
            Some((_, count)) if count == rank => "they show nothing beyond the fixed parts",
            _ if rank == 1 => "they show no more than one part",
            _ => "a lower one may do as well",
        };
        format!("no rank predicts held-out cells clearly better than the lowest, {rank}; {meaning}")
    } else {
        return None;
    };
    Some(Warning::new("flat_evidence", message))
}

/// Warns if a few held-out cells have most of the loss, and so have decided the rank.
fn dominated(loss: Loss, evidence: &Evidence, rank: usize) -> Option<Warning> {
    let (share, (error, _)) = (evidence.concentration(rank), evidence.error(rank)?);
    (share > DOMINATED && error > NEARLY_EXACT).then(|| {
        let or = if loss.has_dispersion() { "" } else { ", or for counts loss=negative_binomial" };
        let message = format!("one held-out cell in 200 has {:.0}% of the loss, so that a few cells have chosen the rank; try robust=true{or}", 100.0 * share);
        Warning::new("holdout_dominated", message)
    })
}

fn overdispersed(study: &Study, evidence: &Evidence, rank: usize) -> Result<Option<Warning>> {
    let Some((_, run)) =
        evidence.runs(rank).next().filter(|_| study.fit_plan.loss().properties().assumes_poisson)
    else {
        return Ok(None);
    };
    let times = Noise::overdispersion(&study.cells()?, &study.product(run)?, study.held);
    let loss = study.fit_plan.loss().name();
    Ok((times > OVERDISPERSED).then(|| {
        let message = format!("the counts vary {times:.0} times as much as loss={loss} assumes, so the noise of the largest can pass for parts or hide them, and rank {rank} may be far off; try loss=negative_binomial");
        Warning::new("overdispersed", message)
    }))
}

/// The warnings about components that were dropped, are unstable or were not found again. `rank` is
/// the rank of the starts, before any was dropped.
pub(super) fn of_parts(result: &FitResult, rank: usize) -> impl Iterator<Item = Warning> {
    let below = |values: &Option<Vec<f64>>, least: f64| {
        list(
            values
                .iter()
                .flatten()
                .enumerate()
                .filter(|(_, value)| **value < least)
                .map(|(k, _)| k),
        )
    };
    let dropped = (result.rank < rank).then(|| {
        let message = format!("{} of the {rank} parts that were fitted did not recur between the starts, and are not served", rank - result.rank);
        Warning::new("parts_dropped", message)
    });
    let unstable = below(&result.stability, STABLE).map(|names| {
        let message = format!("components {names} come out differently from run to run (their stability is below {STABLE}); read little into them, or lower the rank");
        Warning::new("unstable_components", message)
    });
    let lost = below(&result.found_again, LEAST_FOUND_AGAIN).map(|names| {
        let message = format!("components {names} were found again in under {}% of the bootstrap fits, so their quantiles take in other parts; lower the rank", 100.0 * LEAST_FOUND_AGAIN);
        Warning::new("not_found_again", message)
    });
    [dropped, unstable, lost].into_iter().flatten()
}
