//! Conversion between the user's units and the scaled ones that a fit works in.

use super::pair::{Pair, other};
use crate::kernels::{Panels, Side};
use crate::matrix::Dense;

/// What one scaled unit of V, W and H is worth. `factor.w · factor.h = v`.
#[derive(Clone, Copy, Debug)]
pub struct Units {
    pub v: f64,
    pub factor: Pair<f64>,
}

impl Units {
    /// Splits V's unit evenly, unless the largest entries of given factors are far apart. An even
    /// split keeps the balance between W and H on which the papers' step lengths depend.
    pub fn new(v: f64, largest: Pair<Option<f64>>) -> Self {
        let even = v.sqrt();
        let imbalance = match (largest.w, largest.h) {
            (Some(w), Some(h)) => w.sqrt() / h.sqrt(),
            (Some(w), None) => w / even,
            (None, Some(h)) => even / h,
            (None, None) => 1.0,
        };
        let shift = 256_f64.powf(imbalance.log(256.0).round());
        let shift = if shift.is_normal() { shift } else { 1.0 };
        Self { v, factor: Pair { w: even * shift, h: even / shift } }
    }

    /// What one scaled unit of this side's Frobenius gradient is worth.
    pub fn gradient(&self, side: Side) -> f64 {
        self.v * self.factor[other(side)]
    }

    /// W or H as the user holds it, to the scaled Wᵀ or H.
    pub fn import(&self, side: Side, factor: &Dense) -> Panels<f64> {
        let unit = self.factor[side];
        match side {
            Side::W => Panels::from_fn(factor.cols, factor.rows, |k, i| factor.get(i, k) / unit),
            Side::H => Panels::from_fn(factor.rows, factor.cols, |k, j| factor.get(k, j) / unit),
        }
    }

    pub fn export(&self, side: Side, x: &Panels<f64>) -> Dense {
        let unit = self.factor[side];
        match side {
            Side::W => Dense::from_fn(x.cols(), x.rows(), |i, k| x.get(k, i) * unit),
            Side::H => Dense::from_fn(x.rows(), x.cols(), |k, j| x.get(k, j) * unit),
        }
    }
}
