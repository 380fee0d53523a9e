//! Components of `model=semi` that are huge and cancel.
//!
//! The rows of H must be nonnegative. If those of V have no positive direction in common, as when
//! they are centred, H can only approach their span: by adding an ever larger constant to each row,
//! which W takes away again. There is then no minimum, and a slight ridge makes one.

use super::fitting::{Fitting, Served};
use super::stopping::EXACT;
use crate::factorize::objective::{Factors, Pair};
use crate::factorize::spec::{ModelKind, Shrink};
use crate::kernels::{Real, Vector};
use crate::warning::Warning;

/// Components that together have this many times V's energy are mostly there to cancel.
const CANCELLING: f64 = 50.0;
/// The share of the loss that the ridge charges for each time V's energy.
const PRICE: f64 = 0.003;

impl Fitting<'_> {
    /// Σ‖wₖ‖²‖hₖ‖² over ‖V‖², if it is too much.
    fn cancellation<T: Real>(&self, x: &Factors<T>) -> Option<f64> {
        if self.settings.model != ModelKind::Semi || self.problem.fixed.is_some() {
            return None;
        }
        let x = self.scaled.standardised(x);
        let squares = Pair::from_fn(|side| x[side].row_sums(Vector::squared));
        let energy: f64 = squares.w.iter().zip(&squares.h).map(|(w, h)| w * h).sum();
        Some(energy / self.scaled.moments[2]).filter(|&ratio| ratio > CANCELLING)
    }

    /// For a fit that has converged: whether it must go on with the ridge.
    pub(super) fn restrain(&mut self, x: &Factors<f64>, relative_loss: f64) -> bool {
        let is_due = self.settings.shrink == Shrink::Auto
            && self.problem.penalty.cancellation_ridge == 0.0
            && relative_loss > EXACT
            && self.cancellation(x).is_some();
        if is_due {
            self.problem.penalty.cancellation_ridge = PRICE * relative_loss * relative_loss;
        }
        is_due
    }

    pub(super) fn cancelling(&self, ending: &Served) -> Option<Warning> {
        let x = (self.settings.model == ModelKind::Semi).then(|| ending.units.import(&ending.x))?;
        let message = match self.cancellation(&x).map(f64::sqrt) {
Some(size) => format!("the components are {size:.0} times as large as the matrix and cancel, so none means anything alone; add l2_w=0.001, or do not centre the rows"),
None if self.problem.penalty.cancellation_ridge > 0.0 => "the loss falls a little further only as the components grow and cancel, so shrink=auto has held them back; if the rows are centred, try them uncentred".into(),
None => return None,
};
        Some(Warning::new("cancelling_components", message))
    }
}
