//! The noise that a loss assumes: its dispersion, and from which size a residual is an outlier.
//!
//! The rule for outliers is that of EPA's positive matrix factorization (Paatero 1997). A cell whose
//! residual is z times its noise has its weight multiplied by min(1, 4/|z|). Under a divergence the
//! residual is the root of the deviance.
//!
//! Under that rule a gross outlier still has a loss without bound, and is worth a component of its
//! own. So where no `uncertainty` asks for the very rule, the loss stops growing at z = 12.

use super::cell_loss::CellLoss;
use super::cells::{Cell, Cells};
use super::dispersion;
use super::product::Product;
use super::trend::{Trend, quantile};
use crate::factorize::loss::Dispersion;
use crate::factorize::objective::Held;
use crate::factorize::spec::Settings;

const OUTLYING: f64 = 4.0;
const GROSS: f64 = 12.0;
/// The median magnitude of a standard normal number.
const MEDIAN_DEVIATION: f64 = 0.6745;
/// No noise is taken for less than this share of a typical cell, lest rounding count as outliers.
const LEAST_NOISE: f64 = 1e-4;
/// What dispersion=auto assumes until there is a fit.
const FIRST_ALPHA: f64 = 0.01;
/// So many cells tell the noise to about a percent.
const ENOUGH_CELLS: f64 = 50_000.0;
const MOST_LEVERAGE: f64 = 0.9;

#[derive(Clone)]
pub struct Noise {
    pub loss: CellLoss,
    learns_alpha: bool,
    outliers: Option<Outliers>,
}

#[derive(Clone)]
struct Outliers {
    /// The standard deviation of a weighted residual, by the magnitude of the fitted value.
    deviation: Trend,
    /// The loss up to which no cell is an outlier, at any level.
    harmless: f64,
    is_known: bool,
    /// Where most cells are zeros, one more is no surprise.
    spares_zeros: bool,
}

impl Noise {
    /// As far as it is known without a fit.
    pub fn assumed(cells: &Cells, settings: &Settings) -> Self {
        let learns_alpha = settings.dispersion == Some(Dispersion::AUTO);
        let loss =
            if learns_alpha { settings.loss().with_alpha(FIRST_ALPHA) } else { settings.loss() };
        let is_known = cells.observations.has_uncertainties() && settings.loss().is_least_squares();
        let outliers = Outliers {
            deviation: Trend::constant(1.0),
            harmless: if is_known { 0.5 * OUTLYING * OUTLYING } else { f64::INFINITY },
            is_known,
            spares_zeros: cells.are_mostly_zeros() || cells.have_unlisted_zeros(),
        };
        Self {
            loss: CellLoss::new(loss, cells.largest),
            learns_alpha,
            outliers: settings.robust.then_some(outliers),
        }
    }

    pub fn discounts_outliers(&self) -> bool {
        self.outliers.is_some()
    }

    /// That of a fit which has seen all the `cells`.
    pub fn around(self, cells: &Cells, product: &Product, held: Held) -> Self {
        if !self.learns_alpha && self.outliers.is_none() {
            return self;
        }
        let (sample, leverage) = Self::residuals(cells, product, held);
        self.learned_from(&sample, leverage)
    }

    /// A sample of the cells with their fitted values, and the share of their noise that the fit
    /// has taken up.
    pub fn residuals(cells: &Cells, product: &Product, held: Held) -> (Vec<(Cell, f64)>, f64) {
        let sample = cells.sample(1.0, ENOUGH_CELLS, 0).into_iter();
        let leverage = (product.degrees_of_freedom(held) / cells.count).min(MOST_LEVERAGE);
        (sample.map(|cell| (cell, product.at(cell.row, cell.col))).collect(), leverage)
    }

    /// From cells with their fitted values.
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

    /// How many times Poisson's variance a count has around this fit, on average over what was counted.
    pub fn overdispersion(cells: &Cells, product: &Product, held: Held) -> f64 {
        let (sample, leverage) = Self::residuals(cells, product, held);
        let sum = |power| sample.iter().map(|(cell, y)| cell.times * y.powi(power)).sum::<f64>();
        1.0 + dispersion::estimate(&sample, leverage) * sum(2) / sum(1)
    }

    /// Holds the dispersion at this, if there is one.
    pub fn with_dispersion(mut self, alpha: Option<f64>) -> Self {
        self.loss.function = self.loss.function.with_alpha(alpha.unwrap_or(0.0));
        self.learns_alpha = false;
        self
    }

    /// By the level of the fit, so that neither units nor depths make outliers; and not by the
    /// line, so that a whole sample can be one. Zeros would make the noise of counts seem small.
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

    /// A cell's loss under its weight, and what that is multiplied by if the cell is an outlier.
    #[inline]
    pub fn judge(&self, cell: Cell, y: f64) -> (f64, f64) {
        self.judge_by(cell, y, |deviation| deviation.at(y.abs()))
    }

    /// The discounted loss of a cell that the fit has not seen. Its noise goes by its own value, so
    /// that every fit is held to the same, however wild its prediction.
    pub fn loss_of_unseen(&self, cell: Cell, y: f64) -> f64 {
        let (loss, discount) =
            self.judge_by(cell, y, |deviation| deviation.within(cell.value.abs()));
        loss * discount
    }

    #[inline]
    fn judge_by(&self, cell: Cell, y: f64, deviation: impl Fn(&Trend) -> f64) -> (f64, f64) {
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

    /// The value that pulls on the fit as hard at full weight as the cell does at its discount.
    #[inline]
    pub fn winsorized(&self, cell: Cell, y: f64) -> f64 {
        match self.judge(cell, y).1 {
            1.0 => cell.value,
            discount => y + discount * (cell.value - y),
        }
    }
}
