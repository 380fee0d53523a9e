//! Conversion between the user's units and the scaled ones that a fit works in.

use serde::{Deserialize, Serialize};

use super::pair::{Factors, Pair, other};
use crate::kernels::{Real, Side, WideMatrix};
use crate::matrix::Dense;

/// The size in the user's units of one scaled unit of V, of W and of H. `factor.w · factor.h = v`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Units {
    pub v: f64,
    pub factor: Pair<f64>,
    /// The size in the user's units of one scaled unit of the loss, divided by `v`.
    loss_per_v: f64,
}

impl Units {
    /// Splits V's unit `v` evenly between W and H, unless the `largest` entries of the given
    /// factors are far apart. An even split keeps the balance between W and H on which the papers'
    /// step lengths depend. `weight` is the unit of the weights, and `degree` is that of the loss.
    pub fn new(v: f64, weight: f64, degree: f64, largest: Pair<Option<f64>>) -> Self {
        let even = v.sqrt();
        let imbalance = match (largest.w, largest.h) {
            (Some(w), Some(h)) => w.sqrt() / h.sqrt(),
            (Some(w), None) => w / even,
            (None, Some(h)) => even / h,
            (None, None) => 1.0,
        };
        // The shift is a power of two, so that applying it rounds nothing.
        let shift = 256_f64.powf(imbalance.log(256.0).round());
        let shift = if shift.is_normal() { shift } else { 1.0 };
        let loss_per_v = weight * v.powf(degree - 1.0);
        Self { v, factor: Pair { w: even * shift, h: even / shift }, loss_per_v }
    }

    /// Returns these units with V's unit split evenly. Factors that are balanced in scaled units
    /// are then balanced in the user's units too.
    pub fn even(self) -> Self {
        Self { factor: Pair::from_fn(|_| self.v.sqrt()), ..self }
    }

    /// Converts a loss from scaled units to the user's.
    pub fn loss(&self, scaled: f64) -> f64 {
        scaled * self.loss_per_v * self.v
    }

    /// The size in the user's units of one scaled unit of this side's gradient.
    pub fn gradient(&self, side: Side) -> f64 {
        self.loss_per_v * self.factor[other(side)]
    }

    /// Converts W or H from the user's units and layout to the scaled Wᵀ or H.
    pub fn import_factor(&self, side: Side, factor: &Dense) -> WideMatrix<f64> {
        let unit = self.factor[side];
        match side {
            Side::W => {
                WideMatrix::from_fn(factor.cols, factor.rows, |k, i| factor.get(i, k) / unit)
            }
            Side::H => {
                WideMatrix::from_fn(factor.rows, factor.cols, |k, j| factor.get(k, j) / unit)
            }
        }
    }

    pub fn import(&self, x: &Pair<Dense>) -> Factors<f64> {
        Pair::from_fn(|side| self.import_factor(side, &x[side]))
    }

    /// Converts scaled factors back to the user's units and layout.
    pub fn export<T: Real>(&self, x: &Factors<T>) -> Pair<Dense> {
        Pair::from_fn(|side| self.export_factor(side, &x[side]))
    }

    /// Factors that were computed in `f32` are exported in `f32` if their unit is well within its
    /// range. That halves what must be stored.
    fn export_factor<T: Real>(&self, side: Side, x: &WideMatrix<T>) -> Dense {
        let (unit, by_rows) = (self.factor[side], side == Side::H);
        let (rows, cols) = if by_rows { (x.rows(), x.cols()) } else { (x.cols(), x.rows()) };
        match size_of::<T>() == size_of::<f32>() && (1e-16..1e16).contains(&unit) {
            true => Dense::new(rows, cols, x.to_vec::<f32>(unit, by_rows)),
            false => Dense::new(rows, cols, x.to_vec::<f64>(unit, by_rows)),
        }
    }
}
