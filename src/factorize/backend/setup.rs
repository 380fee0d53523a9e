//! All that a model is built from, apart from its factors.

use std::borrow::Cow;
use std::sync::Arc;

use crate::factorize::objective::Objective;
use crate::factorize::objective::WithStandardised;
use crate::factorize::objective::{Factors, Operands, PenaltyValues, Pinned, Prior, Problem};
use crate::factorize::solvers::EntryTerms;
use crate::factorize::spec::FitPlan;
use crate::kernels::{Real, Side};

#[derive(Clone)]
pub struct Setup<'a, T> {
    pub operands: &'a Operands<'a, T>,
    pub problem: Problem,
    pub plan: &'a FitPlan,
    pub pinned: Arc<Pinned>,
    /// The prior of `shrink=auto`. Only a fit with cells that are left out can have one.
    pub prior: Option<Arc<Prior>>,
}

impl<'a, T: Real> Setup<'a, T> {
    pub fn new(objective: &Objective<'a>, operands: &'a Operands<'a, T>) -> Self {
        let Objective { problem, plan, pinned, prior, .. } = objective;
        Self { operands, problem: *problem, plan, pinned: Arc::clone(pinned), prior: prior.clone() }
    }

    fn sums<'x>(&self, x: &'x Factors<T>) -> WithStandardised<'x, T> {
        let standardised = match self.problem.penalty.is_standardised() {
            true => self.operands.scaled.standardised(x),
            false => Cow::Borrowed(x),
        };
        WithStandardised { x, standardised }
    }

    pub fn penalties(&self, x: &Factors<T>) -> PenaltyValues {
        self.problem.penalty.and(self.prior.as_deref()).value(&self.sums(x))
    }

    /// The quadratic that replaces the penalties and the prior while this side is updated.
    pub(super) fn terms(&self, side: Side, x: &Factors<T>) -> EntryTerms<T> {
        let (scaled, penalty) = (self.operands.scaled, &self.problem.penalty);
        let bound = penalty.and(self.prior.as_deref()).bound(side, x.w.rows(), &self.sums(x));
        let scales = scaled.scales.as_ref().filter(|_| penalty.is_standardised());
        EntryTerms::new(bound, scales.map(|scales| &scales[side]))
    }
}
