//! The values of the parameters that are words. The help of each parameter is in `parameters.rs`.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use crate::choice::choice;
use crate::kernels::Side;

/// The number of components.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rank {
    /// As many as predict held-out cells best.
    Auto,
    /// Exactly this many.
    #[serde(untagged)]
    Given(usize),
}

impl From<usize> for Rank {
    fn from(rank: usize) -> Self {
        Self::Given(rank)
    }
}

impl Display for Rank {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

choice! {
    /// What is made of several starts.
    #[non_exhaustive]
    pub enum Combine {
        /// The start with the least loss.
        Best,
        /// The parts that the starts agree on.
        Consensus,
    }
}

choice! {
    /// The axis of V that holds the samples.
    pub enum Samples { Auto, Columns, Rows }
}

choice! {
    /// The form of the factorization.
    pub enum ModelKind { Nmf, Symmetric, Semi }
}

choice! {
    /// Where a fit starts.
    #[non_exhaustive]
    pub enum Init {
        /// Whichever suits the data and the solver.
        Auto,
        /// The nonnegative parts of the singular vectors (Boutsidis and Gallopoulos 2008).
        Nndsvd,
        /// NNDSVD with the mean of V in place of its zeros.
        Nndsvda,
        /// NNDSVD with small random values in place of its zeros.
        Nndsvdar,
        /// Uniform random numbers.
        Random,
        /// NNDSVD, improved by fitting a truncated SVD of V.
        Sketch,
    }
}

choice! {
    /// The rule that ends a fit.
    pub enum StopRule { Progress, ProjectedGradient, ApproximateGradient }
}

impl StopRule {
    pub fn default_tol(self) -> f64 {
        match self {
            Self::Progress => 1e-4,
            Self::ProjectedGradient | Self::ApproximateGradient => 1e-7,
        }
    }

    /// Whether the polish can be used. It tests what the `progress` rule has claimed, and needs the
    /// digits of `f64`.
    pub(super) fn allows_polish(self, precision: Precision) -> bool {
        self == Self::Progress && precision != Precision::F32
    }
}

choice! {
    /// The arithmetic of the iterations.
    pub enum Precision { Auto, F32, F64 }
}

choice! {
    /// How each component's scale is split between W and H. The product does not change.
    #[non_exhaustive]
    pub enum Normalize {
        /// Its column of W and its row of H have equal root mean squares.
        None,
        /// Each column of W sums to 1.
        WL1,
        /// Each column of W has length 1.
        WL2,
        /// Each row of H sums to 1.
        HL1,
        /// Each row of H has length 1.
        HL2,
        /// Each column of W has a mean of 1.
        WMean,
        /// Each row of H has a mean of 1.
        HMean,
        /// Each row of W sums as nearly to 1 as rescaling allows.
        WFractions,
        /// Each column of H sums as nearly to 1 as rescaling allows.
        HFractions,
    }
}

impl Normalize {
    /// The factor whose components all get the same p-norm, and that p.
    pub(crate) fn norm(self) -> Option<(Side, i32)> {
        match self {
            Self::None | Self::WFractions | Self::HFractions => None,
            Self::WL1 | Self::WMean => Some((Side::W, 1)),
            Self::WL2 => Some((Side::W, 2)),
            Self::HL1 | Self::HMean => Some((Side::H, 1)),
            Self::HL2 => Some((Side::H, 2)),
        }
    }
}

choice! {
    /// The factor whose columns must each sum to 1 throughout the fit.
    pub enum SumToOne { None, WColumns, HColumns }
}

impl SumToOne {
    pub fn side(self) -> Option<Side> {
        match self {
            Self::None => None,
            Self::WColumns => Some(Side::W),
            Self::HColumns => Some(Side::H),
        }
    }
}

choice! {
    /// The guard against overfitting where cells are missing.
    pub enum Shrink { Auto, None }
}

choice! {
    /// What blank and NA cells mean.
    pub enum Missing { Ignore, Zero }
}

choice! {
    /// What zeros mean.
    pub enum Zeros { Count, Missing }
}

choice! {
    /// What negative entries of V mean.
    pub enum Negatives { Auto, Keep, Refuse }
}

choice! {
    /// Where the fit runs.
    pub enum Device { Auto, Cpu, Gpu }
}
