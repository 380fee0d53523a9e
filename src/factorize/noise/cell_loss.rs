//! The loss of a single cell, in the user's units.

use crate::factorize::loss::LossFunction;

#[derive(Clone, Copy)]
pub struct CellLoss {
    pub function: LossFunction,
    /// A divergence treats a smaller fitted value as this one.
    floor: f64,
}

impl CellLoss {
    /// `largest` is V's largest entry.
    pub fn new(function: LossFunction, largest: f64) -> Self {
        Self { function, floor: function.floor() * largest }
    }

    /// The loss of the value `v` at the fitted value `y`.
    #[inline]
    pub fn of(&self, v: f64, y: f64) -> f64 {
        // Rounding can take the loss of an exact fit below zero.
        self.function.value(v, y, self.floor).max(0.0)
    }

    /// The variance that the loss assumes at this mean, up to a constant factor.
    #[inline]
    pub fn variance(&self, mean: f64) -> f64 {
        self.function.variance(mean.max(self.floor))
    }

    /// v²/Var(v), the scale against which a cell's loss is small or large.
    pub fn size(&self, v: f64) -> f64 {
        v * v / self.variance(v)
    }
}
