//! The β-divergence, Σ ω·(v^β + (β − 1)·y^β − β·v·y^(β−1)) / (β·(β − 1)).
//!
//! At β = 2 it is least squares, and its limits at β = 1 and β = 0 are the Kullback-Leibler and
//! Itakura-Saito divergences. A request for one of those three gets that loss's own file. The
//! multiplicative update is that of Févotte and Idier 2011.

use serde::{Deserialize, Serialize};

use super::definition::{Constants, Data, Definition, LossParameters, Properties, ZeroCells};
use super::derivatives::{Derivatives, NewtonCell, NewtonTerm, ProductSums, ln_1p};
use crate::kernels::Divisor;

pub const PROPERTIES: Properties = Properties {
    help: "any other β-divergence",
    equals_beta: None,
    zeros: ZeroCells::Nonlinear,
    needs_f64: true,
    needs_weights: false,
    // A power of the fit can be huge in a missing cell, and subtracting it would leave no digits.
    can_subtract_gaps: false,
    works_in_blocks: false,
    assumes_poisson: false,
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Beta {
    beta: f64,
}

impl Beta {
    /// The rules refuse this loss without `beta`. So the fallback of 2 is used only to ask for
    /// properties that do not depend on β.
    pub fn new(parameters: LossParameters) -> Self {
        Self { beta: parameters.beta.unwrap_or(2.0) }
    }
}

impl Definition for Beta {
    #[inline]
    fn value(&self, v: f64, y: f64, floor: f64) -> f64 {
        let (beta, y) = (self.beta, y.max(floor));
        let of_fit = ((beta - 1.0) * y - beta * v) * y.powf(beta - 1.0);
        (v.powf(beta) + of_fit) / (beta * (beta - 1.0))
    }

    fn variance(&self, y: f64) -> f64 {
        y.powf(2.0 - self.beta)
    }

    fn degree(&self) -> f64 {
        self.beta
    }

    fn constants(&self, data: &dyn Data) -> Constants {
        let size: f64 = data.positive_cells().map(|(weight, v)| weight * v.powf(self.beta)).sum();
        Constants { size, offset: size / (self.beta * (self.beta - 1.0)) }
    }

    fn derivatives(&self) -> Option<&dyn Derivatives> {
        Some(self)
    }

    fn parameters(&self) -> LossParameters {
        LossParameters { beta: Some(self.beta), ..LossParameters::default() }
    }
}

impl Derivatives for Beta {
    fn up_divisor(&self, _: bool) -> Divisor {
        Divisor::Power(2.0 - self.beta)
    }

    fn down_divisor(&self) -> Option<Divisor> {
        Some(Divisor::Power(1.0 - self.beta))
    }

    /// The loss does not need these sums, but the relative error does.
    fn needs_sums_of_up(&self) -> bool {
        true
    }

    fn total(&self, sums: &ProductSums) -> f64 {
        sums.offset + (sums.x_dot_down)() / self.beta - (sums.x_dot_up)() / (self.beta - 1.0)
    }

    fn newton_needs_each_zero(&self) -> bool {
        true
    }

    fn newton_reads_weights(&self, _: bool) -> bool {
        true
    }

    /// This takes the expected curvature, ω·y^(β−2) (Fisher scoring). For β < 1 the loss of a zero
    /// is concave, and is replaced by its tangent, which lies above it.
    fn newton_term(&self, NewtonCell { weighted_value, weight, y }: NewtonCell) -> NewtonTerm {
        let slope_at_zero = weight * y.powf(self.beta - 1.0);
        if self.beta < 1.0 && weighted_value == 0.0 {
            return NewtonTerm { parabola: None, line: Some(slope_at_zero) };
        }
        let root = (slope_at_zero * y).sqrt();
        let slope = root * (1.0 - weighted_value / (weight * y));
        NewtonTerm { parabola: Some((root, slope)), line: None }
    }

    fn change(&self, cell: NewtonCell, root: f64, rise: f64) -> f64 {
        let grown = |power: f64| (power * ln_1p(rise.max(-1.0))).exp_m1() / power;
        let ratio = cell.weighted_value / (cell.weight * cell.y);
        root * root * (grown(self.beta) - ratio * grown(self.beta - 1.0))
    }
}
