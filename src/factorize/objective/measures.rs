//! How good a pair of factors is.

use super::pair::Pair;
use crate::kernels::{Real, WideMatrix, zip};

/// A fit whose relative error is at most this counts as exact, and is not improved further.
pub const EXACT: f64 = 1e-7;

/// How good a pair of factors is.
#[derive(Clone, Copy, Debug)]
pub struct Measures {
    /// The loss. It is in the user's units, as are the penalty and the gradient.
    pub objective: f64,
    pub penalty: f64,
    /// What `shrink=auto` has added to the loss.
    pub shrinkage: f64,
    pub relative_error: f64,
    /// The sum of all that is minimised, put on the scale of a relative error. The `progress` rule
    /// reads it. For least squares without weights or penalties it equals the relative error.
    pub relative_loss: f64,
    /// `None` if only the errors were measured.
    pub details: Option<Details>,
}

impl Measures {
    pub fn are_finite(&self) -> bool {
        let minimised = self.objective + self.penalty + self.shrinkage;
        [minimised, self.relative_error, self.projected_gradient_norm().unwrap_or(0.0)]
            .into_iter()
            .all(f64::is_finite)
    }

    pub fn projected_gradient_norm(&self) -> Option<f64> {
        self.details.map(|details| details.projected_gradient_norm)
    }
}

/// The measures that a trace shows beside the errors. They are optional because they cost a product
/// with Q for each factor.
#[derive(Clone, Copy, Debug)]
pub struct Details {
    pub projected_gradient_norm: f64,
    pub sparseness: Pair<f64>,
}

/// What a model measures, in scaled units. `Problem::measures` converts it to [`Measures`].
pub struct ScaledMeasures {
    pub loss: f64,
    pub penalties: PenaltyValues,
    /// The sum of the squared residuals over the cells that count, without their weights.
    pub residual_squared: f64,
    /// The norm of each factor's projected gradient. It is zero for a fixed factor.
    pub gradient_norm: Pair<f64>,
    pub sparseness: Pair<f64>,
}

/// What is minimised beside the loss.
#[derive(Clone, Copy, Default)]
pub struct PenaltyValues {
    /// The value of the penalties that the request asks for.
    pub penalty: f64,
    /// The value of the terms that `shrink=auto` has added.
    pub shrinkage: f64,
}

impl PenaltyValues {
    pub fn total(self) -> f64 {
        self.penalty + self.shrinkage
    }
}

/// The size up to which an entry of a factor counts as zero. This is Han's 1e-6 (equation 4.2),
/// taken relative to the factor's root mean square so that it does not depend on the units.
pub fn counts_as_zero<T: Real>(norm_squared: f64, x: &WideMatrix<T>) -> T {
    T::of(1e-6 * (norm_squared / (x.rows() * x.all_cols()) as f64).sqrt())
}

/// The share of a factor's entries that count as zero.
pub fn sparseness<T: Real>(x: &WideMatrix<T>) -> f64 {
    let zero = counts_as_zero(x.dot(x), x);
    let [nonzeros] = zip!([], [x], |[], [x]| [x.above(zero)]);
    1.0 - nonzeros / (x.rows() * x.all_cols()) as f64
}
