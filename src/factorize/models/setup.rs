//! All that a model is built from, apart from its factors.

use crate::factorize::problem::{EntryTerms, Factors, Operands, Problem};
use crate::factorize::settings::Settings;
use crate::kernels::{Real, Side};

#[derive(Clone)]
pub struct Setup<'a, T> {
    pub operands: &'a Operands<'a, T>,
    pub problem: Problem,
    pub settings: &'a Settings,
}

impl<T: Real> Setup<'_, T> {
    pub(super) fn penalty(&self, x: &Factors<T>) -> f64 {
        match self.problem.penalty {
            penalty if penalty.is_zero() => 0.0,
            penalty => penalty.value(&self.operands.scaled.standardised(x)),
        }
    }

    /// What this side pays, with the other held as it is.
    pub(super) fn terms(&self, side: Side, x: &Factors<T>) -> EntryTerms<T> {
        let (scaled, penalty) = (self.operands.scaled, self.problem.penalty);
        match scaled.scales.as_ref().filter(|_| !penalty.is_zero()) {
            Some(scales) => {
                EntryTerms::new(&penalty.terms(side, &scaled.standardised(x)), Some(&scales[side]))
            }
            None => EntryTerms::new(&penalty.terms(side, x), None),
        }
    }
}
