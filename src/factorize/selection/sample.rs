//! One sample's loss as a function of its usages, and the least-squares problem that approximates
//! it.

use ndarray::{Array1, Array2, Axis};

use crate::factorize::noise::{Cell, CellLoss, Cells, Noise, Product, mean};
use crate::factorize::objective::other;
use crate::kernels::Side;

/// When the cells are weighted by their variance, no fitted value is taken to be below this share
/// of the sample's mean.
const LEAST_LEVEL: f64 = 1e-3;
/// A residual below this share of the cells' values is only rounding, so the noise is never
/// estimated lower.
const EXACT: f64 = 1e-7;

pub struct Sample {
    /// The sample's cells that count, with their outliers winsorized.
    cells: Vec<Cell>,
    /// A row for each part that is allowed, and a column for each cell.
    parts: Array2<f64>,
    loss: CellLoss,
    /// The mean of the fitted values.
    level: f64,
    has_known_noise: bool,
    /// Q and c of the approximation ½xᵀQx − cᵀx. Each cell is weighted by the inverse of its
    /// variance around the fit with all the parts.
    pub q: Array2<f64>,
    pub c: Vec<f64>,
}

impl Sample {
    #[inline(never)]
    pub fn new(
        all: Cells,
        noise: &Noise,
        product: &Product,
        usages: Side,
        at: usize,
        allowed: &[usize],
    ) -> Self {
        let factor = &product.0[other(usages)];
        let (mut cells, mut fitted, mut features) = (Vec::new(), Vec::new(), Vec::new());
        for feature in 0..factor.nrows() {
            let (row, col) = if usages == Side::W { (at, feature) } else { (feature, at) };
            // A cell in which every allowed part is zero is skipped. Its loss is the same under any
            // selection, and may be infinite.
            let is_reached = allowed.iter().any(|&k| factor[[feature, k]] != 0.0);
            let Some(cell) = all.at(row, col).filter(|_| is_reached) else { continue };
            let y = product.at(row, col);
            cells.push(Cell { value: noise.winsorized(cell, y), ..cell });
            fitted.push(y);
            features.push(feature);
        }
        let parts = Array2::from_shape_fn((allowed.len(), cells.len()), |(k, at)| {
            factor[[features[at], allowed[k]]]
        });
        let level = mean(fitted.iter().copied());
        let weight = |(cell, y): (&Cell, &f64)| {
            cell.weight / noise.loss.variance(y.max(LEAST_LEVEL * level))
        };
        let weighted =
            &parts * &Array1::from_iter(cells.iter().zip(&fitted).map(weight)).insert_axis(Axis(0));
        let c = weighted.dot(&Array1::from_iter(cells.iter().map(|cell| cell.value))).to_vec();
        let (q, has_known_noise) = (
            weighted.dot(&parts.t()).as_standard_layout().into_owned(),
            all.observations.has_uncertainties(),
        );
        Self { cells, parts, loss: noise.loss, level, has_known_noise, q, c }
    }

    fn fitted(&self, x: &[f64]) -> Array1<f64> {
        let mut y = Array1::zeros(self.cells.len());
        for (part, &usage) in
            self.parts.rows().into_iter().zip(x).filter(|(_, usage)| **usage > 0.0)
        {
            y.scaled_add(usage, &part);
        }
        y
    }

    pub fn loss(&self, x: &[f64]) -> f64 {
        self.cells
            .iter()
            .zip(self.fitted(x))
            .map(|(cell, y)| cell.weight * self.loss.of(cell.value, y))
            .sum()
    }

    /// The sample's variance around the usages `x`, as a multiple of the variance that the loss
    /// assumes. Dividing a loss by this converts it to nats. The sample's level is added to each
    /// fitted value in the divisor, so that a cell whose mean is nearly zero cannot dominate.
    pub fn dispersion(&self, x: &[f64]) -> f64 {
        let [mut found, mut assumed, mut size] = [0.0; 3];
        for (cell, y) in self.cells.iter().zip(self.fitted(x)) {
            let scale = self.loss.variance(y + self.level);
            found += cell.weight * (cell.value - y).powi(2) / scale;
            assumed += self.loss.variance(y) / scale;
            size += cell.weight * cell.value * cell.value / scale;
        }
        let (cells, used) =
            (self.cells.len() as f64, x.iter().filter(|&&usage| usage > 0.0).count() as f64);
        let variance =
            (found * cells / (cells - used).max(1.0)).max(EXACT * EXACT * size) / assumed;
        if self.has_known_noise { variance.max(1.0) } else { variance }
    }
}
