//! All that a model is built from, apart from its factors.

use std::sync::Arc;

use crate::factorize::objective::{
    EntryTerms, Factors, Operands, PenaltyValues, Pinned, Prior, Problem,
};
use crate::factorize::spec::Settings;
use crate::kernels::{Real, Side};

#[derive(Clone)]
pub struct Setup<'a, T> {
    pub operands: &'a Operands<'a, T>,
    pub problem: Problem,
    pub settings: &'a Settings,
    pub pinned: Arc<Pinned>,
    /// Only where cells are left out.
    pub prior: Option<Arc<Prior>>,
}

impl<T: Real> Setup<'_, T> {
    pub fn penalties(&self, x: &Factors<T>) -> PenaltyValues {
        let mut penalties = match self.problem.penalty {
            penalty if penalty.is_standardised() => {
                penalty.value(&self.operands.scaled.standardised(x))
            }
            penalty => penalty.value(x),
        };
        penalties.shrinkage += self.prior.as_ref().map_or(0.0, |prior| prior.value(x));
        penalties
    }

    /// What this side pays, with the other held as it is.
    pub(super) fn terms(&self, side: Side, x: &Factors<T>) -> EntryTerms<T> {
        let (scaled, penalty) = (self.operands.scaled, self.problem.penalty);
        let terms = match scaled.scales.as_ref().filter(|_| penalty.is_standardised()) {
            Some(scales) => {
                EntryTerms::new(&penalty.terms(side, &scaled.standardised(x)), Some(&scales[side]))
            }
            None => EntryTerms::new(&penalty.terms(side, x), None),
        };
        match &self.prior {
            Some(prior) => terms.with_prior(prior, side),
            None => terms,
        }
    }
}
