//! Gives a loss the access to V and its weights that it needs to compute its constants.

use super::observations::Observations;
use crate::factorize::loss::{Data, Properties};
use crate::kernels::Scaled;
use crate::matrix::Matrix;

pub struct ScaledCells<'a> {
    observations: &'a Observations,
    /// What the cells of V are divided by.
    unit: f64,
    moments: [f64; 3],
}

impl<'a> ScaledCells<'a> {
    pub fn new(observations: &'a Observations, v: &Scaled, loss: Properties) -> Self {
        let (rows, cols) = observations.shape();
        let moments = [rows as f64 * cols as f64, v.sum, v.norm_squared];
        let mut cells = Self { observations, unit: v.unit, moments };
        match &observations.weights {
            None => {}
            Some(gaps) if gaps.inverted => cells.moments[0] -= gaps.matrix.values().len() as f64,
            // The weights are zeros and ones, and V holds no value where the weight is zero. So
            // only the count of the cells needs correcting.
            Some(mask) if mask.weighted_v.is_none() && !loss.needs_weights => {
                cells.moments[0] = mask.matrix.values().summary().sum;
            }
            Some(_) => {
                cells.moments = cells.weighted_cells().fold([0.0; 3], |sums, (weight, v)| {
                    [0, 1, 2].map(|p| sums[p] + weight * v.powi(p as i32))
                });
            }
        }
        cells
    }

    fn unequal_weights(&self) -> Option<&Matrix> {
        let weights = self.observations.weights.as_ref()?;
        weights.weighted_v.is_some().then_some(&weights.matrix)
    }
}

impl Data for ScaledCells<'_> {
    fn moments(&self) -> [f64; 3] {
        self.moments
    }

    fn has_unequal_weights(&self) -> bool {
        self.unequal_weights().is_some()
    }

    fn weighted_cells(&self) -> Box<dyn Iterator<Item = (f64, f64)> + '_> {
        let weights = self.observations.cell_weights().into_iter().flat_map(Matrix::entries);
        let cell = |(i, j, weight)| (weight, self.observations.v.get(i, j) / self.unit);
        Box::new(weights.filter(|entry| entry.2 > 0.0).map(cell))
    }

    fn positive_cells(&self) -> Box<dyn Iterator<Item = (f64, f64)> + '_> {
        let weights = self.unequal_weights();
        let cell = move |(i, j, v): (usize, usize, f64)| {
            (weights.map_or(1.0, |weights| weights.get(i, j)), v / self.unit)
        };
        Box::new(self.observations.v.entries().filter(|entry| entry.2 > 0.0).map(cell))
    }
}
