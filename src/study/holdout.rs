//! Cells that a fit does not see, to tell a component that predicts from one that fits noise.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::factorize::{Fit, Loss, Observations, Smoothing};
use crate::matrix::{Matrix, Sparse};

const SHARE: f64 = 0.1;
/// Of a sparse V, whose zeros are held out too, no more cells than this or twice its entries.
const AFFORDABLE_CELLS: usize = 1_000_000;

pub struct HeldOut {
    /// The row, column, value and weight of each.
    cells: Vec<(u32, u32, f64, f64)>,
    /// The least and the largest value that a prediction counts as.
    range: (f64, f64),
    in_ratios: bool,
}

impl HeldOut {
    /// The data without a random tenth of its cells, and those cells. `None` if either part has
    /// only zeros, as may happen in a tiny matrix.
    pub fn draw(
        observations: &Observations,
        seed: u64,
        loss: Loss,
    ) -> Option<(Observations, Self)> {
        let rng = &mut Pcg64Mcg::seed_from_u64(seed);
        let (v, weights, (rows, cols)) =
            (&observations.v, observations.cell_weights(), observations.shape());
        let places: Vec<(usize, usize)> = match (v, weights) {
            (Matrix::Sparse(_), None) => {
                let most = AFFORDABLE_CELLS.max(2 * v.values().len());
                let count = most.min((SHARE * rows as f64 * cols as f64) as usize);
                (0..count).map(|_| (rng.random_range(0..rows), rng.random_range(0..cols))).collect()
            }
            _ => (weights.unwrap_or(v).entries())
                .filter(|&(i, j, _)| !v.get(i, j).is_nan() && rng.random_bool(SHARE))
                .map(|(i, j, _)| (i, j))
                .collect(),
        };
        let mut mask =
            Sparse::from_entries((rows, cols), places.into_iter().map(|(i, j)| (i, j, 1.0)));
        // A place that was drawn twice has added up to two.
        mask.values = vec![1.0_f32; mask.indices.len()].into();
        let held = Matrix::Sparse(mask);
        let rest = observations.without(&held, loss);
        let weight = |i, j| weights.map_or(1.0, |weights| weights.get(i, j));
        let cells = held.entries().map(|(i, j, _)| (i as u32, j as u32, v.get(i, j), weight(i, j)));
        let cells: Vec<_> = cells.collect();
        let telling =
            cells.iter().any(|cell| cell.2 != 0.0) && rest.v.values().summary().nonzeros > 0;
        let (summary, in_ratios) = (v.values().summary(), loss == Loss::ItakuraSaito);
        let positive = || v.entries().map(|entry| entry.2).filter(|&value| value > 0.0);
        let least = if in_ratios { positive().fold(summary.max, f64::min) } else { summary.min };
        telling.then_some((rest, Self { cells, range: (least, summary.max), in_ratios }))
    }

    /// The relative error of a fit's predictions for these cells, under their weights.
    /// Itakura-Saito cares alike for small and large cells, so there it is the root mean square of
    /// ln(y/v).
    pub fn error(&self, Fit { w, h, .. }: &Fit, theta: f64) -> f64 {
        let (mut residual, mut size, (least, most)) = (0.0, 0.0, self.range);
        let unit = most.max(-least);
        for &(i, j, value, weight) in &self.cells {
            let column = (0..h.rows).map(|k| h.get(k, j as usize));
            // What a fit has not seen, it can put anywhere, and one such cell would decide
            // everything.
            let fitted = Smoothing(theta).between(w.row(i as usize).zip(column)).clamp(least, most);
            let (miss, scale) = if self.in_ratios {
                ((fitted / value).ln(), 1.0)
            } else {
                ((fitted - value) / unit, value / unit)
            };
            residual += weight * miss * miss;
            size += weight * scale * scale;
        }
        (residual / size).sqrt()
    }
}
