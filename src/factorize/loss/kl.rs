//! The generalised Kullback-Leibler divergence, Σ ω·(v·ln(v/y) − v + y). It is the loss of Poisson
//! counts.
//!
//! Its multiplicative update is that of Lee and Seung 2001. It is also equation (II.3) of Chen's
//! report, if the last denominator there is corrected to sum H over its columns.

use serde::{Deserialize, Serialize};

use super::definition::{Constants, Data, Definition, LossParameters, Properties, ZeroCells};
use super::derivatives::{Derivatives, NewtonCell, NewtonTerm, ProductSums, ln_1p};
use crate::kernels::Divisor;

pub const PROPERTIES: Properties = Properties {
    help: "the generalised Kullback-Leibler divergence, for Poisson counts",
    equals_beta: Some(1.0),
    zeros: ZeroCells::Linear,
    needs_f64: false,
    needs_weights: false,
    can_subtract_gaps: true,
    works_in_blocks: true,
    assumes_poisson: true,
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Kl;

impl Kl {
    pub fn new(_: LossParameters) -> Self {
        Self
    }
}

impl Definition for Kl {
    #[inline]
    fn value(&self, v: f64, y: f64, floor: f64) -> f64 {
        if v == 0.0 { y } else { v * (v / y.max(floor)).ln() - v + y }
    }

    fn variance(&self, y: f64) -> f64 {
        y
    }

    fn degree(&self) -> f64 {
        1.0
    }

    fn constants(&self, data: &dyn Data) -> Constants {
        Constants { size: data.moments()[1], offset: offset_of_weights(data) }
    }

    fn derivatives(&self) -> Option<&dyn Derivatives> {
        Some(self)
    }
}

/// The offset that corrects for the weights. The kernel sees ω·v in place of v, so each of its
/// logarithms is too large by ln ω.
pub(super) fn offset_of_weights(data: &dyn Data) -> f64 {
    if !data.has_unequal_weights() {
        return 0.0;
    }
    data.weighted_cells().fold(0.0, |sum, (weight, v)| sum + -weight * v * weight.ln())
}

impl Derivatives for Kl {
    fn up_divisor(&self, _: bool) -> Divisor {
        Divisor::Fit
    }

    fn down_divisor(&self) -> Option<Divisor> {
        None
    }

    fn needs_sums_of_up(&self) -> bool {
        true
    }

    fn total(&self, sums: &ProductSums) -> f64 {
        sums.logs_of_up + (sums.x_dot_down)() + sums.offset - sums.size
    }

    fn newton_needs_each_zero(&self) -> bool {
        false
    }

    fn newton_reads_weights(&self, _: bool) -> bool {
        false
    }

    /// The tangent of a zero's loss is ω·y, which is exactly the linear part of every cell's loss.
    /// So the parabola models only the rest, −ω·v·ln y.
    fn newton_term(&self, cell: NewtonCell) -> NewtonTerm {
        let root = cell.weighted_value.sqrt();
        NewtonTerm { parabola: Some((root, -root)), line: None }
    }

    fn change(&self, cell: NewtonCell, _: f64, rise: f64) -> f64 {
        -cell.weighted_value * ln_1p(rise)
    }
}
