//! The parameters whose values are matrices.

use strum::VariantArray;

use crate::kernels::Side;

/// The part that a matrix plays in a job.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    strum::Display,
    strum::EnumString,
    VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub enum Role {
    Matrix,
    W0,
    H0,
    FixedW,
    FixedH,
    AllowedW,
    AllowedH,
    Weights,
    Uncertainty,
    Statistics,
}

impl Role {
    pub fn description(self) -> &'static str {
        match self {
            Self::Matrix => "V, the matrix to factorize.",
            Self::W0 => "A start for W.",
            Self::H0 => "A start for H.",
            Self::FixedW => "A W to hold fixed, or with a higher `rank` its first columns.",
            Self::FixedH => "An H to hold fixed, or with a higher `rank` its first rows.",
            Self::AllowedW => "Where this is 0, so is W.",
            Self::AllowedH => "Where this is 0, so is H.",
            Self::Weights => "A weight for each cell of V.",
            Self::Uncertainty => "An uncertainty U for each cell of V, which then weighs 1/U².",
            Self::Statistics => {
                "What `top_features` and `scale` learned in another job, to use again."
            }
        }
    }

    /// The factor that has the same shape as this matrix. `None` if neither has.
    pub fn side(self) -> Option<Side> {
        match self {
            Self::Matrix | Self::Weights | Self::Uncertainty | Self::Statistics => None,
            Self::W0 | Self::FixedW | Self::AllowedW => Some(Side::W),
            Self::H0 | Self::FixedH | Self::AllowedH => Some(Side::H),
        }
    }

    pub fn is_fixed(self) -> bool {
        matches!(self, Self::FixedW | Self::FixedH)
    }

    pub fn is_mask(self) -> bool {
        matches!(self, Self::AllowedW | Self::AllowedH)
    }
}
