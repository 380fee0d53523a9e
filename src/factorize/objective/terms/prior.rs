//! A pull of each entry of the factors towards a value of its own.

use crate::factorize::objective::pair::{Factors, SIDES};
use crate::kernels::{Real, zip};

/// Adds ½·Σ `ridge`·(x − `centre`)² to what is minimised.
pub struct Prior {
    pub ridge: Factors<f64>,
    pub centre: Factors<f64>,
}

impl Prior {
    pub fn value<T: Real>(&self, x: &Factors<T>) -> f64 {
        let of = |side| {
            let (ridge, centre) = (&self.ridge[side], &self.centre[side]);
            zip!([], [ridge, centre, &x[side].cast()], |[], [ridge, centre, x]| [
                ridge * (x - centre).squared()
            ])[0]
        };
        0.5 * SIDES.into_iter().map(of).sum::<f64>()
    }
}
