//! How good a pair of factors is.

use super::pair::Pair;
use crate::kernels::{Real, WideMatrix, zip};

/// A relative error that nothing needs to improve on.
pub const EXACT: f64 = 1e-7;

/// How good a pair of factors is.
#[derive(Clone, Copy, Debug)]
pub struct Measures {
    /// The loss. It is in the user's units, as are the penalty and the gradient.
    pub objective: f64,
    pub penalty: f64,
    pub shrinkage: f64,
    pub relative_error: f64,
    /// All that is minimised, on the scale of a relative error, for the `progress` rule. For the
    /// plain Frobenius loss it is the relative error.
    pub relative_loss: f64,
    /// `None` only where they were not asked for.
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

/// What a trace shows beside the errors, at the cost of a product with Q for each factor.
#[derive(Clone, Copy, Debug)]
pub struct Details {
    pub projected_gradient_norm: f64,
    pub sparseness: Pair<f64>,
}

/// What a model finds, in scaled units, for [`Measures`] to be made of.
pub struct ScaledMeasures {
    pub loss: f64,
    pub penalties: PenaltyValues,
    /// Without weights, over the cells that count.
    pub residual_squared: f64,
    /// Zero for a fixed factor.
    pub gradient_norm: Pair<f64>,
    pub sparseness: Pair<f64>,
}

/// What is minimised beside the loss.
#[derive(Clone, Copy, Default)]
pub struct PenaltyValues {
    /// What the user has asked for.
    pub penalty: f64,
    /// What `shrink=auto` has added.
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

pub fn sparseness<T: Real>(x: &WideMatrix<T>) -> f64 {
    let zero = counts_as_zero(x.dot(x), x);
    let [nonzeros] = zip!([], [x], |[], [x]| [x.above(zero)]);
    1.0 - nonzeros / (x.rows() * x.all_cols()) as f64
}
