//! The sums over the factors that a term may read. A term never sees the factors themselves, so it
//! works unchanged when they are on a GPU, which sends back only these sums.

use std::borrow::Cow;

use crate::factorize::objective::pair::{Factors, Pair, SIDES};
use crate::kernels::{Real, Vector, zip};

/// ‖·‖₁ and ‖·‖₂ of one component, in each factor.
pub type Norms = Pair<[f64; 2]>;

pub trait FactorSums {
    /// The norms of each component.
    fn norms(&self) -> Vec<Norms>;

    /// ½·Σ `weights`·(x − `centre`)², over the entries x of both factors.
    fn half_squared_distance(&self, weights: &Factors<f64>, centre: &Factors<f64>) -> f64;
}

impl<T: Real> FactorSums for Factors<T> {
    fn norms(&self) -> Vec<Norms> {
        let sums = Pair::from_fn(|side| self[side].row_sums(|x| x));
        let squares = Pair::from_fn(|side| self[side].row_sums(Vector::squared));
        let component = |k: usize| Pair::from_fn(|side| [sums[side][k], squares[side][k].sqrt()]);
        (0..self.w.rows()).map(component).collect()
    }

    fn half_squared_distance(&self, weights: &Factors<f64>, centre: &Factors<f64>) -> f64 {
        let of = |side| {
            let (weights, centre, x) = (&weights[side], &centre[side], &self[side].cast());
            zip!([], [weights, centre, x], |[], [weight, centre, x]| [
                weight * (x - centre).squared()
            ])[0]
        };
        0.5 * SIDES.into_iter().map(of).sum::<f64>()
    }
}

/// Factors together with a copy in which every line of V is in the same units. The norms are taken
/// of the copy, and the distance from a prior is taken of the factors themselves.
pub struct WithStandardised<'a, T: Real> {
    pub x: &'a Factors<T>,
    pub standardised: Cow<'a, Factors<T>>,
}

impl<T: Real> FactorSums for WithStandardised<'_, T> {
    fn norms(&self) -> Vec<Norms> {
        self.standardised.norms()
    }

    fn half_squared_distance(&self, weights: &Factors<f64>, centre: &Factors<f64>) -> f64 {
        self.x.half_squared_distance(weights, centre)
    }
}
