//! A study's answer: the run that is served, and how reliable each of its components is.

use ndarray::Axis;

use super::bootstrap::Replicates;
use super::context::{Result, Study};
use super::evidence::Evidence;
use super::parts::{FOUND_AGAIN, Matching, Parts};
use super::records::{Outcome, Record, Records};
use super::rounds::{Round, Run};
use super::survey::Survey;
use super::warnings;
use crate::factorize::StudyPlan;
use crate::factorize::{
    FitPlan, FitResult, Pair, Processor, Product, SIDES, SumToOne, mean, other,
};
use crate::kernels::Side;
use crate::matrix::Dense;
use crate::warning::Warning;

pub struct Answer {
    /// The run whose factors are served.
    pub run: usize,
    pub result: FitResult,
    pub warnings: Vec<Warning>,
    pub survey: Option<Survey>,
    /// The bootstrap fits, as [`Replicates::sorted`] gives them.
    pub replicates: Option<Pair<Dense>>,
}

impl Answer {
    /// Chooses an answer from the runs' results alone, for when their factors cannot be compared or
    /// there is only one run. It serves the consensus if there is one, or else the start with the
    /// least error, or else the trial with the least error.
    pub fn by_outcomes(
        plan: &StudyPlan,
        fit_plan: &FitPlan,
        later: &[Round],
        outcomes: Vec<(usize, Outcome)>,
    ) -> Option<Self> {
        let records = Records::new(plan, fit_plan, later, outcomes);
        let kinds: [fn(&Run) -> bool; 3] = [
            |run| matches!(run, Run::Consensus { .. }),
            |run| matches!(run, Run::Start { .. }),
            |run| matches!(run, Run::Trial(_)),
        ];
        let served = kinds.into_iter().find_map(|kind| {
            let fits = records.of_kind(kind).into_iter();
            fits.min_by(|a, b| a.result.relative_error.total_cmp(&b.result.relative_error))
        })?;
        let mut warnings = served.warnings.clone();
        if !plan.is_one_run() {
            let message = "the job was cancelled while no worker could compare its runs; it serves the one with the least error, whatever its rank";
            warnings.push(Warning::new("runs_skipped", message));
        }
        let (run, result) = (served.number, served.result.clone());
        Some(Self { run, result, warnings, survey: None, replicates: None })
    }
}

impl Study<'_> {
    /// Completes the result of the `served` run with what the other runs say about it: the
    /// stability of its components, the bootstrap's quantiles and the warnings.
    pub(super) fn answer(
        &self,
        served: &Record,
        records: &Records,
        evidence: &Evidence,
        survey: Survey,
        was_interrupted: bool,
    ) -> Result<Answer> {
        let (plan, rank, mut result) = (self.plan, survey.suggested_rank, served.result.clone());
        let mut others = records.starts(rank);
        // With a single start, the trials stand in for further ones. But they are fitted without an
        // `auto` L1 penalty, so with one their parts are not comparable.
        if plan.restarts() == 1 && self.fit_plan.penalties().auto_l1_side().is_none() {
            others.extend(records.trials(rank));
        }
        others.retain(|other| other.number != served.number);
        let replicates =
            Vec::from_iter(records.finished(|run| matches!(run, Run::Replicate { .. })));
        let mut sorted = None;
        if !others.is_empty() || !replicates.is_empty() {
            let (scales, product) = (self.scales()?, self.product(served.number)?);
            let (parts, kinds) = (self.parts(&product, &scales), self.kinds()?);
            let matched = |theirs: &Parts| match self.fixed {
                Some(_) => Matching {
                    partners: (0..parts.rank()).collect(),
                    agreement: vec![1.0; parts.rank()],
                },
                None => parts.match_in(theirs, &kinds),
            };
            let of_others = self
                .map_factors(others.iter().map(|other| other.number), |factors| {
                    matched(&self.parts(&self.product_of(factors), &scales))
                })?;
            let mut of_replicates = Vec::new();
            let mut stacks =
                Pair::from_fn(|side| Replicates::new(product.0[side].len(), replicates.len()));
            for (at, record) in replicates.iter().enumerate() {
                let theirs = self.product(record.number)?;
                let their_parts = self.parts(&theirs, &scales);
                let matching = matched(&their_parts);
                let aligned = self.aligned(theirs, &their_parts, &product, &parts, &matching);
                SIDES.into_iter().for_each(|side| stacks[side].put(at, &aligned.factor(side)));
                of_replicates.push(matching);
            }
            let each =
                |matchings: &[Matching], count: fn(f64) -> f64| {
                    Vec::from_iter((0..parts.rank()).map(|k| {
                        mean(matchings.iter().map(|matching| count(matching.agreement[k])))
                    }))
                };
            result.stability = Some(each(
                if others.is_empty() { &of_replicates } else { &of_others },
                |agreement| agreement,
            ));
            if !replicates.is_empty() {
                result.found_again =
                    Some(each(&of_replicates, |agreement| f64::from(agreement >= FOUND_AGAIN)));
                // With a fixed factor the usages have no bias, so the intervals are not widened for
                // one.
                let served = |side| self.fixed.is_none().then(|| product.factor(side));
                sorted = Some(Pair {
                    w: stacks.w.sorted(served(Side::W).as_ref()),
                    h: stacks.h.sorted(served(Side::H).as_ref()),
                });
            }
        }
        if records.fits.iter().any(|record| record.result.device == Processor::Gpu) {
            result.device = Processor::Gpu;
        }
        result.bootstrap_fits = (plan.bootstrap() > 0).then_some(replicates.len());
        let at_rank =
            survey.ranks.iter().find(|at| at.rank == rank).filter(|_| plan.is_restarted());
        result.restarts = at_rank.map(|at| at.restarts.clone());

        let mut warnings = served.warnings.clone();
        match warnings::cut_short(plan, records, served).filter(|_| was_interrupted) {
            Some(warning) => warnings.push(warning),
            None => warnings.extend(warnings::of_rank(self, evidence, &survey)?),
        }
        warnings.extend(warnings::of_parts(&result, rank));
        Ok(Answer {
            run: served.number,
            result,
            warnings,
            survey: plan.is_restarted().then_some(survey),
            replicates: sorted,
        })
    }

    /// Reorders and rescales the components of a replicate to match those of the served fit.
    fn aligned(
        &self,
        theirs: Product,
        their_parts: &Parts,
        served: &Product,
        parts: &Parts,
        matching: &Matching,
    ) -> Product {
        let mut aligned =
            Product(Pair::from_fn(|side| theirs.0[side].select(Axis(1), &matching.partners)));
        if self.fixed.is_some() || self.fit_plan.constraint(None) != SumToOne::None {
            return aligned;
        }
        let (usages, side) = (self.usages(), other(self.usages()));
        for (k, &partner) in matching.partners.iter().enumerate() {
            // If the user asked for a normalisation, the factors are read in that scale, so that
            // norm is matched. Otherwise the lengths of the parts are.
            let ratio = match self.fit_plan.normalization().norm() {
                Some((normed, power)) => {
                    let norm = |x: &Product| {
                        x.0[normed]
                            .column(k)
                            .mapv(|value| value.abs().powi(power))
                            .sum()
                            .powf(f64::from(power).recip())
                    };
                    (norm(served) / norm(&aligned)).powi(if normed == side { 1 } else { -1 })
                }
                None => parts.lengths[k] / their_parts.lengths[partner],
            };
            let (for_part, for_usages) =
                if ratio.is_normal() { (ratio, ratio.recip()) } else { (0.0, 0.0) };
            aligned.0[side].column_mut(k).mapv_inplace(|value| value * for_part);
            aligned.0[usages].column_mut(k).mapv_inplace(|value| value * for_usages);
        }
        aligned
    }
}
