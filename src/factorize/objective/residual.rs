//! Computes the squared residual from Gram matrices, or cell by cell where that form would cancel.

use ndarray::Array2;

use super::pair::{Factors, Pair};
use super::smoothing::Smoothing;
use crate::kernels::{Real, Scaled, residual_squared};

/// ‖V − WSH‖², given the factors' Gram matrices and `overlap` = ⟨V, WSH⟩.
pub fn residual_from<T: Real>(
    v: &Scaled,
    smoothing: Smoothing,
    x: &Factors<T>,
    gram: &Pair<Array2<f64>>,
    overlap: f64,
) -> f64 {
    let fitted = (smoothing.both_sides(&gram.w) * &gram.h).sum();
    let estimate = v.norm_squared - 2.0 * overlap + fitted;
    if has_lost_digits::<T>(estimate, v.norm_squared) {
        let mut x = x.cast::<f64>();
        smoothing.apply(&mut x.h);
        return residual_squared(v, &x.w, &x.h);
    }
    estimate
}

/// Whether a `difference` between terms of this `size` has lost over half of its digits to
/// cancellation. That happens near an exact fit.
pub fn has_lost_digits<T: Real>(difference: f64, size: f64) -> bool {
    difference < T::epsilon().wide().sqrt() * size
}
