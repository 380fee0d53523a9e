//! The one interface of penalties and priors.

use super::factor_sums::FactorSums;
use crate::factorize::objective::measures::PenaltyValues;
use crate::kernels::{Side, WideMatrix};

/// Something that is added to the loss.
///
/// A solver never sees a term itself. While it updates one factor, it minimises a quadratic that
/// has the term's gradient at the current factors and lies above the term elsewhere
/// (majorisation-minimisation). So a new term needs no change to any solver.
pub trait Term {
    /// Adds the term's value at the factors `x` to the `total`.
    fn add_value(&self, x: &dyn FactorSums, total: &mut PenaltyValues);

    /// Adds the term's bounding quadratic for this side's factor, with the other factor held.
    fn add_bound<'a>(&'a self, side: Side, x: &dyn FactorSums, total: &mut Bound<'a>);
}

/// A quadratic in the entries of one factor.
pub struct Bound<'a> {
    pub components: ComponentTerms,
    pub entries: Vec<EntryPull<'a>>,
}

/// Each entry x of component k adds `linear[k]`·x + ½·`quadratic[k]`·x².
#[derive(Clone, Default)]
pub struct ComponentTerms {
    pub linear: Vec<f64>,
    pub quadratic: Vec<f64>,
}

/// Each entry x adds ½·`ridge`·(x − `centre`)², with a ridge and a centre of its own.
pub struct EntryPull<'a> {
    pub ridge: &'a WideMatrix<f64>,
    pub centre: &'a WideMatrix<f64>,
}

/// The terms of a fit. Those that it does not have are `None`.
pub struct Terms<'a>(pub(super) [Option<&'a dyn Term>; 3]);

impl<'a> Terms<'a> {
    pub fn value(&self, x: &dyn FactorSums) -> PenaltyValues {
        let mut total = PenaltyValues::default();
        self.0.iter().flatten().for_each(|term| term.add_value(x, &mut total));
        total
    }

    pub fn bound(&self, side: Side, rank: usize, x: &dyn FactorSums) -> Bound<'a> {
        let components = ComponentTerms { linear: vec![0.0; rank], quadratic: vec![0.0; rank] };
        let mut total = Bound { components, entries: Vec::new() };
        self.0.into_iter().flatten().for_each(|term| term.add_bound(side, x, &mut total));
        total
    }
}
