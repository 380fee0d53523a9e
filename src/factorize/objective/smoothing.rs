//! The smoothing of nonsmooth NMF, V ≈ W·S·H.

use std::borrow::Cow;

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use crate::kernels::{Real, WideMatrix};

/// The nsNMF matrix S = (1−θ)·I + θ/r·J (Han, equation 1.4).
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Smoothing(pub f64);

impl Smoothing {
    /// X ← S·X.
    pub fn apply<T: Real>(self, x: &mut WideMatrix<T>) {
        if self.0 == 0.0 {
            return;
        }
        x.mix_rows(T::of(1.0 - self.0), T::of(self.0 / x.rows() as f64));
    }

    /// S·X.
    pub fn applied<T: Real>(self, x: &WideMatrix<T>) -> Cow<'_, WideMatrix<T>> {
        let mut x = Cow::Borrowed(x);
        if self.0 != 0.0 {
            self.apply(x.to_mut());
        }
        x
    }

    /// S·G·S for a symmetric G.
    pub fn both_sides(self, gram: &Array2<f64>) -> Array2<f64> {
        if self.0 == 0.0 {
            return gram.clone();
        }
        let (keep, share) = (1.0 - self.0, self.0 / gram.nrows() as f64);
        let (sums, total) = (gram.sum_axis(Axis(0)), gram.sum());
        Array2::from_shape_fn(gram.dim(), |(i, j)| {
            keep * keep * gram[[i, j]] + keep * share * (sums[i] + sums[j]) + share * share * total
        })
    }
}
