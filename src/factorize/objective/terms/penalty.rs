//! The penalties of a fit, in whichever form the request asks for.

use serde::{Deserialize, Serialize};

use super::factor_sums::FactorSums;
use super::invariant::InvariantPenalty;
use super::plain::PlainPenalty;
use super::prior::Prior;
use super::term::{ComponentTerms, Term, Terms};
use crate::factorize::objective::measures::PenaltyValues;
use crate::factorize::objective::pair::{Factors, Pair};
use crate::factorize::objective::scaled::ScaledObservations;
use crate::factorize::objective::units::Units;
use crate::factorize::spec::Penalties;
use crate::kernels::{Real, Side};

/// The default is no penalty.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Penalty {
    plain: Option<PlainPenalty>,
    invariant: Option<InvariantPenalty>,
}

impl Penalty {
    /// `first_free` is the first component whose scale may move between W and H, if any may.
    pub fn new(
        scaled: &ScaledObservations,
        penalties: Penalties,
        units: Units,
        first_free: Option<usize>,
    ) -> Self {
        if penalties.any_plain() {
            let lines = Pair::from_fn(|side| scaled.v.width(side));
            Self {
                plain: Some(PlainPenalty::new(penalties, lines, units, first_free)),
                invariant: None,
            }
        } else {
            Self { plain: None, invariant: InvariantPenalty::new(scaled, penalties) }
        }
    }

    pub fn is_zero(&self) -> bool {
        self.plain.is_none() && self.invariant.is_none()
    }

    /// Whether the penalty is evaluated on standardised factors, in which every line of V is in the
    /// same units.
    pub fn is_standardised(&self) -> bool {
        self.invariant.is_some() && self.plain.is_none()
    }

    /// Returns all the terms of a fit that has this penalty and, if there is one, this `prior`.
    pub fn and<'a>(&'a self, prior: Option<&'a Prior>) -> Terms<'a> {
        Terms([
            self.plain.as_ref().map(|term| term as &dyn Term),
            self.invariant.as_ref().map(|term| term as &dyn Term),
            prior.map(|term| term as &dyn Term),
        ])
    }

    pub fn value<T: Real>(&self, x: &Factors<T>) -> PenaltyValues {
        self.and(None).value(x)
    }

    /// The quadratic that bounds the penalty, without any prior, while this side is updated. Its
    /// coefficients are the same for all entries of a component.
    pub fn terms<T: Real>(&self, side: Side, x: &Factors<T>) -> ComponentTerms {
        self.and(None).bound(side, x.w.rows(), x).components
    }

    /// Returns [`PlainPenalty::split`] for each component. `None` without a plain penalty, since
    /// the scale of a component then makes no difference.
    pub fn splits<T: Real>(&self, x: &Factors<T>) -> Option<Vec<f64>> {
        let plain = self.plain?;
        Some(x.norms().into_iter().enumerate().map(|(k, norms)| plain.split(k, norms)).collect())
    }

    pub fn has_cancellation_ridge(&self) -> bool {
        self.invariant.is_some_and(|penalty| penalty.cancellation_ridge > 0.0)
    }

    pub fn set_cancellation_ridge(&mut self, ridge: f64) {
        self.invariant.get_or_insert_default().cancellation_ridge = ridge;
    }
}
