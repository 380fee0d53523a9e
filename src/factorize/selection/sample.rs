//! One sample's loss as a function of its usages, and the least squares that stand in for it.

use ndarray::{Array1, Array2, Axis};

use crate::factorize::noise::{Cell, CellLoss, Cells, Noise, Product, mean};
use crate::factorize::objective::other;
use crate::kernels::Side;

/// No cell is weighed as if its mean were below this share of the sample's.
const LEAST_LEVEL: f64 = 1e-3;
/// A residual below this share of the cells is rounding.
const EXACT: f64 = 1e-7;

pub struct Sample {
    /// Those that count, with the outliers drawn in.
    cells: Vec<Cell>,
    /// A row for each part that is allowed, and a column for each cell.
    parts: Array2<f64>,
    loss: CellLoss,
    /// The mean of the fitted values.
    level: f64,
    has_known_noise: bool,
    /// ½xᵀQx − cᵀx, with each cell weighed by its variance around the fit with all the parts.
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
            // A cell that no part reaches has the same loss under any choice, maybe an infinite one.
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

    /// How much loss is one nat: the sample's variance around `x`, over what the loss assumes. The
    /// level is added so that a cell of next to no mean cannot decide it.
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
