//! What the file of every loss must define.
//!
//! Throughout, v is a cell of V, y is its fitted value and ω is its weight. Every loss has the
//! slope ω·(y − v)/Var(y) in a cell, where Var(y) is the variance that it assumes for a cell of
//! mean y.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::derivatives::Derivatives;

pub trait Definition: Sync {
    /// The loss of one cell of weight 1. Where the formula would be infinite at y = 0, a fitted
    /// value below `floor` counts as `floor`.
    fn value(&self, v: f64, y: f64, floor: f64) -> f64;

    /// Var(y), up to a constant factor.
    fn variance(&self, y: f64) -> f64;

    /// Multiplying v and y by c, and dividing a dispersion by c, multiplies the loss by c to this
    /// power. For a β-divergence it is β.
    fn degree(&self) -> f64;

    /// The sums over V that stay the same throughout a fit.
    fn constants(&self, data: &dyn Data) -> Constants;

    /// What the multiplicative update and Newton's method need. `None` for least squares, whose
    /// solvers work on Gram matrices instead.
    fn derivatives(&self) -> Option<&dyn Derivatives>;

    /// The parameters that this loss has, with their values.
    fn parameters(&self) -> LossParameters {
        LossParameters::default()
    }
}

/// What holds of a loss whatever its parameters are. There are no defaults, so that a new loss does
/// not compile until each of these has been considered.
#[derive(Clone, Copy)]
pub struct Properties {
    /// Completes the sentence "`<name>` is …" in the help of the parameter `loss`.
    pub help: &'static str,
    /// The β at which the β-divergence is this loss, if there is one.
    pub equals_beta: Option<f64>,
    pub zeros: ZeroCells,
    /// Whether its gradient spans more powers of ten than `f32` has.
    pub needs_f64: bool,
    /// Whether its update needs a matrix of weights even when all cells count alike.
    pub needs_weights: bool,
    /// Whether a few missing cells can be left out by summing over all cells and then subtracting
    /// the missing ones. That is much cheaper than a weight for every cell.
    pub can_subtract_gaps: bool,
    /// Whether it can be fitted with V in blocks, as streaming and MPI need.
    pub works_in_blocks: bool,
    /// Whether it assumes the variance of Poisson counts, so that counts which vary more deserve a
    /// warning.
    pub assumes_poisson: bool,
}

/// The loss of a cell in which V is zero. It decides whether a sparse V saves any work.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ZeroCells {
    /// ½y². Its sum over all cells follows from the Gram matrices of the factors.
    Quadratic,
    /// y. Its sum over all cells follows from the sums of the factors.
    Linear,
    /// Some other function of y, which must be evaluated for every cell.
    Nonlinear,
    /// It is infinite, so V must have no zeros that count.
    Infinite,
}

/// The parameters that some loss has. Each is `None` for a loss that does not have it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LossParameters {
    pub dispersion: Option<Dispersion>,
    pub beta: Option<f64>,
}

/// The α of a count whose variance is μ + α·μ² at the mean μ.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Dispersion {
    /// It is estimated along with the factors.
    Auto,
    #[serde(untagged)]
    Given(f64),
}

impl Dispersion {
    pub const RANGE: RangeInclusive<f64> = 1e-12..=1e6;

    /// Zero while it is still to be estimated.
    pub fn or_zero(self) -> f64 {
        if let Self::Given(alpha) = self { alpha } else { 0.0 }
    }
}

/// V and its weights, in units in which the largest of each is 1. Cells come as (ω, v).
pub trait Data {
    /// Σ ω·vᵖ for p = 0, 1 and 2.
    fn moments(&self) -> [f64; 3];
    /// Whether any weight is other than 0 and 1.
    fn has_unequal_weights(&self) -> bool;
    /// The cells that the matrix of weights gives a positive weight. Without such a matrix there
    /// are none.
    fn weighted_cells(&self) -> Box<dyn Iterator<Item = (f64, f64)> + '_>;
    /// The cells that count and are above zero.
    fn positive_cells(&self) -> Box<dyn Iterator<Item = (f64, f64)> + '_>;
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Constants {
    /// Σ ω·v²/Var(v). A loss is divided by this to put it on the scale of a squared relative error.
    /// For least squares it is twice the loss of a fit of zeros.
    pub size: f64,
    /// The terms of the loss that depend on V alone, and that [`Derivatives::total`] must add.
    pub offset: f64,
}
