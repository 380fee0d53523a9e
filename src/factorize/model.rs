//! A loss with its factors and its method: what the driver drives.

use ndarray::Array2;

use super::halt::Halt;
use super::method::Step;
use super::pair::{Factors, Pair};
use crate::kernels::{Panels, Real, zip};

pub trait Model<T> {
    fn step(&mut self, halt: &Halt) -> Step;
    fn measure(&self) -> Measures;
    fn factors(&self) -> &Factors<T>;
    /// The factors, and X·Xᵀ of each.
    fn finish(self: Box<Self>) -> (Factors<T>, Pair<Array2<f64>>);

    /// Makes W the best one for H, where the method promises that of a converged fit.
    fn settle(&mut self, _halt: &Halt) {}
}

/// How good a pair of factors is.
#[derive(Clone, Copy, Debug)]
pub struct Measures {
    /// In the user's units, as is the gradient.
    pub objective: f64,
    pub projected_gradient_norm: f64,
    pub relative_error: f64,
    /// The loss on the scale of a relative error, for the `progress` rule. For the Frobenius loss
    /// it is the relative error.
    pub misfit: f64,
    pub sparseness: Pair<f64>,
}

/// The size up to which an entry of a factor counts as zero. This is Han's 1e-6 (equation 4.2),
/// taken relative to the factor's root mean square so that it does not depend on the units.
pub fn counts_as_zero<T: Real>(gram: &Array2<f64>, cols: usize) -> T {
    T::of(1e-6 * (gram.diag().sum() / (gram.nrows() * cols) as f64).sqrt())
}

pub fn sparseness<T: Real>(x: &Panels<T>, gram: &Array2<f64>) -> f64 {
    let zero = counts_as_zero(gram, x.cols());
    let [nonzeros] = zip!([], [x], |[], [x]| [x.above(zero)]);
    1.0 - nonzeros / (x.rows() * x.cols()) as f64
}
