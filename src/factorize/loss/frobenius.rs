//! Least squares, ½·Σ ω·(v − y)². It suits noise that has the same size in every cell.

use serde::{Deserialize, Serialize};

use super::definition::{Constants, Data, Definition, LossParameters, Properties, ZeroCells};
use super::derivatives::Derivatives;

pub const PROPERTIES: Properties = Properties {
    help: "half the sum of the squared residuals",
    equals_beta: Some(2.0),
    zeros: ZeroCells::Quadratic,
    needs_f64: false,
    needs_weights: false,
    can_subtract_gaps: true,
    works_in_blocks: true,
    assumes_poisson: false,
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frobenius;

impl Frobenius {
    pub fn new(_: LossParameters) -> Self {
        Self
    }
}

impl Definition for Frobenius {
    #[inline]
    fn value(&self, v: f64, y: f64, _: f64) -> f64 {
        0.5 * (v - y) * (v - y)
    }

    fn variance(&self, _: f64) -> f64 {
        1.0
    }

    fn degree(&self) -> f64 {
        2.0
    }

    fn constants(&self, data: &dyn Data) -> Constants {
        Constants { size: data.moments()[2], offset: 0.0 }
    }

    fn derivatives(&self) -> Option<&dyn Derivatives> {
        None
    }
}
