//! A Gaussian prior, which pulls each entry of the factors towards a value of its own.

use super::factor_sums::FactorSums;
use super::term::{Bound, EntryPull, Term};
use crate::factorize::objective::measures::PenaltyValues;
use crate::factorize::objective::pair::Factors;
use crate::kernels::Side;

/// Adds ½·Σ `ridge`·(x − `centre`)² to what is minimised.
pub struct Prior {
    pub ridge: Factors<f64>,
    pub centre: Factors<f64>,
}

impl Term for Prior {
    fn add_value(&self, x: &dyn FactorSums, total: &mut PenaltyValues) {
        total.shrinkage += x.half_squared_distance(&self.ridge, &self.centre);
    }

    /// The prior is a quadratic already, and so is its own bound.
    fn add_bound<'a>(&'a self, side: Side, _: &dyn FactorSums, total: &mut Bound<'a>) {
        total.entries.push(EntryPull { ridge: &self.ridge[side], centre: &self.centre[side] });
    }
}
