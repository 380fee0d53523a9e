//! Scores the finished runs. Where a fit estimates its own noise model, as with `robust` or
//! dispersion=auto, the runs' objectives are not comparable. They are then all scored again under
//! one noise model.

use std::collections::BTreeMap;
use std::time::Instant;

use super::context::{Result, Study};
use super::evidence::Evidence;
use super::holdout::HeldOut;
use super::records::{Record, Records};
use super::rounds::{Run, Trial};
use super::score::own_score;
use super::survey::{FactorSummary, RankSurvey, Start};
use crate::factorize::{Cell, Cells, LineFit, Noise, Product, line_fits};
use crate::stop;

/// Sets how much a further component must gain. By fitting noise alone, it lowers the training loss
/// by a share of about (rows + cols)/cells. It must lower the held-out loss by this fraction of
/// that share, since with many missing cells even a spare component gains a little there.
const PRICE: f64 = 0.3;

/// The objective of each start or trial, by its run number. Only scores at one rank are comparable.
pub(super) struct Scores(BTreeMap<usize, f64>);

/// A way to sum a fit's loss over V: exactly, or from a sample of the cells.
type Total = fn(&Cells, &Product, &Noise) -> LineFit;

impl Scores {
    /// Sorts the `fits` by their scores, the best first.
    pub fn in_order<'r>(&self, mut fits: Vec<&'r Record>) -> Vec<&'r Record> {
        fits.sort_by(|a, b| self.0[&a.number].total_cmp(&self.0[&b.number]));
        fits
    }
}

impl Study<'_> {
    /// Measures every finished trial on the cells that were held out of it.
    pub(super) fn evidence(&self, records: &Records) -> Result<Evidence> {
        let trials =
            Vec::from_iter(records.finished(|_| true).filter_map(|record| match record.run {
                Run::Trial(trial) => Some((trial, record.number)),
                _ => None,
            }));
        let mut evidence = Evidence::default();
        if trials.is_empty() {
            return Ok(evidence);
        }
        let (cells, mut folds) = (self.cells()?, BTreeMap::new());
        for (trial, _) in &trials {
            folds
                .entry(trial.fold)
                .or_insert_with(|| self.held_out(&cells, trial.fold).expect("its trial drew it"));
        }
        let mut noise = Noise::assumed(&cells, self.fit_plan);
        if let Some((&fold, held_out)) =
            folds.first_key_value().filter(|_| self.fit_plan.learns_noise())
        {
            noise = self.noise_of_best(
                noise,
                held_out,
                trials.iter().filter(|(trial, _)| trial.fold == fold),
            )?;
        }
        let (rows, cols) = cells.observations.shape();
        evidence.price = PRICE * (rows + cols) as f64 / cells.count;
        for (trial, run) in trials {
            evidence.add(trial, run, &folds[&trial.fold], &self.product(run)?, &noise);
        }
        Ok(evidence)
    }

    /// Estimates the noise model from the held-out residuals of the best trial. That is the one
    /// with the least sum of absolute residuals, a measure which outliers sway little.
    fn noise_of_best<'t>(
        &self,
        assumed: Noise,
        held_out: &HeldOut,
        trials: impl Iterator<Item = &'t (Trial, usize)>,
    ) -> Result<Noise> {
        let mut best = (f64::INFINITY, Vec::new());
        for &(_, run) in trials {
            let predicted = Vec::from_iter(held_out.predicted(&self.product(run)?));
            let residual =
                |&(cell, y): &(Cell, f64)| cell.times * assumed.loss_and_discount(cell, y).0.sqrt();
            let sum = predicted.iter().map(residual).sum();
            if sum < best.0 {
                best = (sum, predicted);
            }
        }
        Ok(assumed.learned_from(&best.1, 0.0))
    }

    /// Scores the candidates at every rank. Under some losses an exact score visits every zero of
    /// V, so after a cancel or the `deadline` the scores are estimated from a sample of the cells.
    pub(super) fn scores(&self, records: &Records, deadline: Option<Instant>) -> Result<Scores> {
        let by = |total: Total| {
            let mut scores = BTreeMap::new();
            for fits in records.ranks().into_iter().map(|rank| records.candidates(rank)) {
                scores.extend(
                    fits.iter().map(|fit| fit.number).zip(self.scores_at_rank(&fits, total)?),
                );
            }
            Ok(Scores(scores))
        };
        let exact = || by(|cells, fit, noise| LineFit::total(line_fits(cells, fit, noise).w));
        stop::interruptible(deadline, exact).unwrap_or_else(|| by(LineFit::of_sample))
    }

    fn scores_at_rank(&self, fits: &[&Record], total: Total) -> Result<Vec<f64>> {
        if !self.fit_plan.learns_noise() || fits.len() < 2 {
            return Ok(fits.iter().map(|fit| own_score(&fit.result)).collect());
        }
        let cells = self.cells()?;
        let noise = Noise::assumed(&cells, self.fit_plan).estimated_from(
            &cells,
            &self.product(fits[0].number)?,
            self.held,
        );
        let score = |fit: &&Record| {
            Ok(total(&cells, &self.product(fit.number)?, &noise).robust_loss + fit.result.penalty)
        };
        fits.iter().map(score).collect()
    }

    pub(super) fn rank_surveys(
        &self,
        records: &Records,
        evidence: &Evidence,
        scores: &Scores,
    ) -> Result<Vec<RankSurvey>> {
        let mut surveys = Vec::new();
        for rank in records.ranks() {
            let fits = records.candidates(rank);
            let summaries =
                self.map_factors(fits.iter().map(|fit| fit.number), FactorSummary::new)?;
            let mut starts = Vec::new();
            for (at, summary) in summaries.into_iter().enumerate() {
                let Record { run, result, number, .. } = fits[at];
                let score = scores.0[number];
                let restart = if let Run::Start { restart, .. } = *run { restart } else { at };
                starts.push(Start { restart, result: result.clone(), score, summary });
            }
            surveys.extend(RankSurvey::new(&starts, evidence.error(rank), self.fit_plan.seed()));
        }
        Ok(surveys)
    }
}
