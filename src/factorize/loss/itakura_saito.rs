//! The Itakura-Saito divergence, Σ ω·(v/y − ln(v/y) − 1). It depends only on the ratio of v to y,
//! and so suits power spectra, whose quiet cells matter as much as their loud ones.
//!
//! Its multiplicative update is that of Févotte, Bertin and Durrieu 2009.

use serde::{Deserialize, Serialize};

use super::definition::{Constants, Data, Definition, LossParameters, Properties, ZeroCells};
use super::derivatives::{Derivatives, NewtonCell, NewtonTerm, ProductSums, ln_1p};
use crate::kernels::Divisor;

pub const PROPERTIES: Properties = Properties {
    help: "the Itakura-Saito divergence, for power spectra",
    equals_beta: Some(0.0),
    zeros: ZeroCells::Infinite,
    needs_f64: true,
    // The update's denominator is A·(Ω ./ Y), which is a product with Ω whatever Ω is.
    needs_weights: true,
    can_subtract_gaps: true,
    works_in_blocks: false,
    assumes_poisson: false,
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ItakuraSaito;

impl ItakuraSaito {
    pub fn new(_: LossParameters) -> Self {
        Self
    }
}

impl Definition for ItakuraSaito {
    #[inline]
    fn value(&self, v: f64, y: f64, floor: f64) -> f64 {
        let ratio = v / y.max(floor);
        ratio - ratio.ln() - 1.0
    }

    fn variance(&self, y: f64) -> f64 {
        y * y
    }

    fn degree(&self) -> f64 {
        0.0
    }

    /// Forming `down` gives Σ ω·ln(ω/y). The offset turns that into Σ ω·ln(v/y).
    fn constants(&self, data: &dyn Data) -> Constants {
        let offset =
            data.weighted_cells().fold(0.0, |sum, (weight, v)| sum + weight * (weight / v).ln());
        Constants { size: data.moments()[0], offset }
    }

    fn derivatives(&self) -> Option<&dyn Derivatives> {
        Some(self)
    }
}

impl Derivatives for ItakuraSaito {
    fn up_divisor(&self, _: bool) -> Divisor {
        Divisor::SquaredFit
    }

    fn down_divisor(&self) -> Option<Divisor> {
        Some(Divisor::Fit)
    }

    fn needs_sums_of_up(&self) -> bool {
        false
    }

    fn total(&self, sums: &ProductSums) -> f64 {
        (sums.x_dot_up)() - sums.logs_of_down + sums.offset - sums.size
    }

    fn newton_needs_each_zero(&self) -> bool {
        false
    }

    fn newton_reads_weights(&self, _: bool) -> bool {
        true
    }

    /// The loss is not convex, so this takes its expected curvature, ω/y² (Fisher scoring).
    fn newton_term(&self, NewtonCell { weighted_value, weight, y }: NewtonCell) -> NewtonTerm {
        let root = weight.sqrt();
        let slope = root * (1.0 - weighted_value / (weight * y));
        NewtonTerm { parabola: Some((root, slope)), line: None }
    }

    fn change(&self, cell: NewtonCell, _: f64, rise: f64) -> f64 {
        cell.weight * ln_1p(rise) - cell.weighted_value / cell.y * rise / (1.0 + rise)
    }
}
