//! The noise that a loss assumes: its dispersion, and how large a residual must be to count as an
//! outlier.
//!
//! The rule for outliers is that of EPA's positive matrix factorization (Paatero 1997). A cell
//! whose residual is z times its noise has its weight multiplied by min(1, 4/|z|). Under a
//! divergence the residual is the root of the deviance.
//!
//! Under that rule the loss of a gross outlier still grows without bound, so the fit may spend a
//! whole component on it. So the loss stops growing at z = 12, unless the user has given an
//! `uncertainty` and thus expects EPA's rule exactly.

use super::cell_loss::CellLoss;
use super::cells::{Cell, Cells};
use super::dispersion;
use super::product::Product;
use super::trend::{Trend, quantile};
use crate::factorize::loss::Dispersion;
use crate::factorize::objective::FixedComponents;
use crate::factorize::spec::FitPlan;

/// A residual of more than this many standard deviations is an outlier.
const OUTLYING: f64 = 4.0;
/// Beyond this many standard deviations, an outlier's loss stops growing.
const GROSS: f64 = 12.0;
/// The median magnitude of a standard normal number.
const MEDIAN_DEVIATION: f64 = 0.6745;
/// The noise is never estimated below this share of a typical cell, so that rounding errors do not
/// count as outliers.
const LEAST_NOISE: f64 = 1e-4;
/// The α that dispersion=auto assumes until there is a fit to estimate it from.
const FIRST_ALPHA: f64 = 0.01;
/// The size of the sample from which the noise is estimated. It is enough for an accuracy of about
/// a percent.
const ENOUGH_CELLS: f64 = 50_000.0;
/// The cap on the leverage, since the estimates divide by one minus the leverage.
const MOST_LEVERAGE: f64 = 0.9;

#[derive(Clone)]
pub struct Noise {
    pub loss: CellLoss,
    learns_alpha: bool,
    outliers: Option<Outliers>,
}

#[derive(Clone)]
struct Outliers {
    /// The standard deviation of a weighted residual, as a function of the magnitude of the fitted
    /// value.
    deviation: Trend,
    /// A cell with at most this loss is not an outlier, whatever its fitted value. This saves
    /// looking up the deviation for most cells.
    harmless: f64,
    /// Whether an `uncertainty` gives the deviation, so that it is not estimated.
    is_known: bool,
    /// Whether zeros are never outliers. That is so where most cells are zeros, since one more is
    /// then no surprise.
    spares_zeros: bool,
}

impl Noise {
    /// The noise as far as the plan and the data give it, before there is a fit to estimate it
    /// from.
    pub fn assumed(cells: &Cells, plan: &FitPlan) -> Self {
        let learns_alpha = plan.loss().dispersion() == Some(Dispersion::Auto);
        let loss = if learns_alpha { plan.loss().with_alpha(FIRST_ALPHA) } else { plan.loss() };
        let is_known = cells.observations.has_uncertainties() && plan.loss().is_least_squares();
        let outliers = Outliers {
            deviation: Trend::constant(1.0),
            harmless: if is_known { 0.5 * OUTLYING * OUTLYING } else { f64::INFINITY },
            is_known,
            spares_zeros: cells.are_mostly_zeros() || cells.have_unlisted_zeros(),
        };
        Self {
            loss: CellLoss::new(loss, cells.largest),
            learns_alpha,
            outliers: plan.robust().then_some(outliers),
        }
    }

    pub fn discounts_outliers(&self) -> bool {
        self.outliers.is_some()
    }

    /// Estimates the noise from the residuals of a fit. The fit must have been made on all these
    /// `cells`, with none held out.
    pub fn estimated_from(self, cells: &Cells, product: &Product, held: FixedComponents) -> Self {
        if !self.learns_alpha && self.outliers.is_none() {
            return self;
        }
        let (sample, leverage) = Self::residuals(cells, product, held);
        self.learned_from(&sample, leverage)
    }

    /// Returns a sample of the cells with their fitted values, and the leverage: the share of the
    /// cells' noise that the fit has absorbed.
    pub fn residuals(
        cells: &Cells,
        product: &Product,
        held: FixedComponents,
    ) -> (Vec<(Cell, f64)>, f64) {
        let sample = cells.sample(1.0, ENOUGH_CELLS, 0).into_iter();
        let leverage = (product.degrees_of_freedom(held) / cells.count).min(MOST_LEVERAGE);
        (sample.map(|cell| (cell, product.at(cell.row, cell.col))).collect(), leverage)
    }

    /// Estimates the noise from a `sample` of cells, each with its fitted value.
    pub fn learned_from(mut self, sample: &[(Cell, f64)], leverage: f64) -> Self {
        self.learn_deviation(sample, leverage);
        if self.learns_alpha {
            let winsorized = sample
                .iter()
                .map(|&(cell, y)| (Cell { value: self.winsorized(cell, y), ..cell }, y));
            let alpha = dispersion::estimate(&Vec::from_iter(winsorized), leverage);
            self.loss.function = self.loss.function.with_alpha(alpha);
            self.learn_deviation(sample, leverage);
        }
        self
    }

    /// The variance of the counts around this fit, as a multiple of the Poisson variance. It is
    /// averaged over the cells in proportion to their fitted values.
    pub fn overdispersion(cells: &Cells, product: &Product, held: FixedComponents) -> f64 {
        let (sample, leverage) = Self::residuals(cells, product, held);
        let sum = |power| sample.iter().map(|(cell, y)| cell.times * y.powi(power)).sum::<f64>();
        1.0 + dispersion::estimate(&sample, leverage) * sum(2) / sum(1)
    }

    /// Fixes the dispersion at `alpha`, if the loss has one, so that it is no longer estimated.
    pub fn with_dispersion(mut self, alpha: Option<f64>) -> Self {
        self.loss.function = self.loss.function.with_alpha(alpha.unwrap_or(0.0));
        self.learns_alpha = false;
        self
    }

    /// Estimates the deviation as a function of the fitted value, so that a cell is not an outlier
    /// just because its feature has large units or its sample is large. It is not estimated for
    /// each line, since a whole sample could then never be an outlier. Zeros are left out, as they
    /// would make the noise of counts seem too small.
    fn learn_deviation(&mut self, sample: &[(Cell, f64)], leverage: f64) {
        let Some(outliers) = self.outliers.as_mut().filter(|outliers| !outliers.is_known) else {
            return;
        };
        let (loss, nonzeros) = (self.loss, || sample.iter().filter(|(cell, _)| cell.value != 0.0));
        let sizes = nonzeros().map(|(cell, _)| (cell.weight * loss.size(cell.value)).sqrt());
        let least = LEAST_NOISE * quantile(&mut Vec::from_iter(sizes), 0.75);
        let residuals = nonzeros()
            .map(|&(cell, y)| (y.abs(), (2.0 * cell.weight * loss.of(cell.value, y)).sqrt()));
        let deviation = |residuals: &mut [f64]| {
            (quantile(residuals, 0.5) / MEDIAN_DEVIATION / (1.0 - leverage).sqrt()).max(least)
        };
        if let Some(deviation) = Trend::through(residuals.collect(), deviation) {
            outliers.harmless = 0.5 * (OUTLYING * deviation.least()).powi(2);
            outliers.deviation = deviation;
        }
    }

    /// Returns a cell's weighted loss at the fitted value `y`, and the discount by which that loss
    /// is multiplied. The discount is 1 unless the cell is an outlier.
    #[inline]
    pub fn loss_and_discount(&self, cell: Cell, y: f64) -> (f64, f64) {
        self.loss_and_discount_by(cell, y, |deviation| deviation.at(y.abs()))
    }

    /// The discounted loss of a held-out cell. The deviation is looked up at the cell's own value
    /// and not at the prediction, so that every fit is judged against the same noise, however wild
    /// its prediction is.
    pub fn loss_of_unseen(&self, cell: Cell, y: f64) -> f64 {
        let (loss, discount) =
            self.loss_and_discount_by(cell, y, |deviation| deviation.within(cell.value.abs()));
        loss * discount
    }

    #[inline]
    fn loss_and_discount_by(
        &self,
        cell: Cell,
        y: f64,
        deviation: impl Fn(&Trend) -> f64,
    ) -> (f64, f64) {
        let loss = cell.weight * self.loss.of(cell.value, y);
        let discount = match &self.outliers {
            Some(outliers)
                if loss > outliers.harmless && !(outliers.spares_zeros && cell.value == 0.0) =>
            {
                let z = (2.0 * loss).sqrt() / deviation(&outliers.deviation);
                (OUTLYING / z).min(1.0) * if outliers.is_known { 1.0 } else { (GROSS / z).min(1.0) }
            }
            _ => 1.0,
        };
        (loss, discount)
    }

    /// Moves an outlier towards its fitted value `y`. At full weight, the value that is returned
    /// has the same gradient as the real value has at its discounted weight.
    #[inline]
    pub fn winsorized(&self, cell: Cell, y: f64) -> f64 {
        match self.loss_and_discount(cell, y).1 {
            1.0 => cell.value,
            discount => y + discount * (cell.value - y),
        }
    }
}
