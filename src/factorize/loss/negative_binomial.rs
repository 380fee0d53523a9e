//! Half the deviance of the negative binomial, Σ ω·(v·ln(v/y) − (v + 1/α)·ln((1 + αv)/(1 + αy))).
//! It is the loss of counts whose variance is y + α·y².
//!
//! It behaves like the Kullback-Leibler divergence where αy is small, and like the Itakura-Saito
//! divergence where αy is large. The gradient is split so that the multiplicative update also tends
//! to the update of each of those losses. The EM update would be slower by the factor 1 + αy.

use serde::{Deserialize, Serialize};

use super::definition::{
    Constants, Data, Definition, Dispersion, LossParameters, Properties, ZeroCells,
};
use super::derivatives::{Derivatives, NewtonCell, NewtonTerm, ProductSums, ln_1p};
use super::kl::offset_of_weights;
use crate::kernels::Divisor;

pub const PROPERTIES: Properties = Properties {
    help: "half the deviance of the negative binomial, for counts that vary more than Poisson's",
    equals_beta: None,
    zeros: ZeroCells::Nonlinear,
    needs_f64: false,
    needs_weights: false,
    can_subtract_gaps: true,
    works_in_blocks: true,
    assumes_poisson: false,
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct NegativeBinomial {
    dispersion: Dispersion,
}

impl NegativeBinomial {
    pub fn new(parameters: LossParameters) -> Self {
        Self { dispersion: parameters.dispersion.unwrap_or(Dispersion::Auto) }
    }

    fn alpha(&self) -> f64 {
        self.dispersion.or_zero()
    }
}

impl Definition for NegativeBinomial {
    #[inline]
    fn value(&self, v: f64, y: f64, floor: f64) -> f64 {
        let alpha = self.alpha();
        if v == 0.0 {
            return (alpha * y).ln_1p() / alpha;
        }
        v * (v / y.max(floor)).ln()
            + (v + alpha.recip()) * (alpha * (y - v) / (1.0 + alpha * v)).ln_1p()
    }

    fn variance(&self, y: f64) -> f64 {
        y * (1.0 + self.alpha() * y)
    }

    fn degree(&self) -> f64 {
        1.0
    }

    fn constants(&self, data: &dyn Data) -> Constants {
        let (alpha, has_unequal_weights) = (self.alpha(), data.has_unequal_weights());
        let (mut size, mut offset) = (0.0, offset_of_weights(data));
        for (weight, v) in data.positive_cells() {
            // Without weights the kernel sees v itself, and sums v·ln(1 + αv) with its other terms.
            let times = alpha.recip() + if has_unequal_weights { v } else { 0.0 };
            offset -= weight * times * (alpha * v).ln_1p();
            size += weight * v / (1.0 + alpha * v);
        }
        Constants { size, offset }
    }

    fn derivatives(&self) -> Option<&dyn Derivatives> {
        Some(self)
    }

    fn parameters(&self) -> LossParameters {
        LossParameters { dispersion: Some(self.dispersion), ..LossParameters::default() }
    }
}

impl Derivatives for NegativeBinomial {
    fn up_divisor(&self, has_unequal_weights: bool) -> Divisor {
        let alpha = self.alpha();
        Divisor::Variance { alpha, beta: if has_unequal_weights { 0.0 } else { alpha } }
    }

    fn down_divisor(&self) -> Option<Divisor> {
        Some(Divisor::Inflation { alpha: self.alpha() })
    }

    fn needs_sums_of_up(&self) -> bool {
        true
    }

    fn total(&self, sums: &ProductSums) -> f64 {
        sums.logs_of_up + sums.logs_of_down / self.alpha() + sums.offset
    }

    /// The loss of a zero is concave, so its tangent lies above it. A step that lowers the tangent
    /// therefore lowers the loss too.
    fn newton_needs_each_zero(&self) -> bool {
        false
    }

    fn newton_reads_weights(&self, has_unequal_weights: bool) -> bool {
        has_unequal_weights
    }

    /// The tangent was taken as if every cell were zero. This cell is not, so the linear term
    /// cancels its share of the tangent.
    fn newton_term(&self, NewtonCell { weighted_value, weight, y }: NewtonCell) -> NewtonTerm {
        let inflation = 1.0 + self.alpha() * y;
        let root = weighted_value.sqrt() / inflation.sqrt();
        let slope = root * (weight * y / weighted_value - 1.0);
        NewtonTerm { parabola: Some((root, slope)), line: Some(-(weight / inflation)) }
    }

    fn change(
        &self,
        NewtonCell { weighted_value, weight, y }: NewtonCell,
        _: f64,
        rise: f64,
    ) -> f64 {
        let alpha = self.alpha();
        let inflated = ln_1p(rise * alpha * y / (1.0 + alpha * y));
        (weighted_value + weight / alpha) * inflated - weighted_value * ln_1p(rise)
    }
}
