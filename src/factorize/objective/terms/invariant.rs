//! L1 and L2 penalties, by default in a form that no rescaling can escape.
//!
//! Each component's part in one factor is penalised as if its part in the other were normalised
//! (Eggert and Körner 2004). That makes the penalty
//!
//! Σₖ a_w·‖wₖ‖₁‖hₖ‖₂ + a_h·‖wₖ‖₂‖hₖ‖₁ + ½·b·‖wₖ‖₂²‖hₖ‖₂².

use serde::{Deserialize, Serialize};

use super::plain::{Norms, PlainPenalty};
use crate::factorize::objective::measures::PenaltyValues;
use crate::factorize::objective::pair::{Factors, Pair, other};
use crate::factorize::objective::scaled::ScaledObservations;
use crate::factorize::spec::Settings;
use crate::kernels::{Real, Side, Vector};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Penalty {
    /// a_w and a_h.
    lasso: Pair<f64>,
    /// b, as it was asked for, and what `shrink=auto` adds to it.
    ridge: f64,
    pub cancellation_ridge: f64,
    /// In place of `lasso` and `ridge`.
    plain: Option<PlainPenalty>,
}

/// With the other factor held, row k of X pays `linear`·Σx + ½·`quadratic`·Σx². That has the
/// penalty's gradient at the current X, and lies above the penalty elsewhere.
#[derive(Clone, Default)]
pub struct Terms {
    pub linear: Vec<f64>,
    pub quadratic: Vec<f64>,
}

/// Of each component.
fn norms<T: Real>(x: &Factors<T>) -> Vec<Norms> {
    let sums = Pair::from_fn(|side| x[side].row_sums(|x| x));
    let squares = Pair::from_fn(|side| x[side].row_sums(Vector::squared));
    let component = |k: usize| Pair::from_fn(|side| [sums[side][k], squares[side][k].sqrt()]);
    (0..x.w.rows()).map(component).collect()
}

impl Penalty {
    /// Norms count as means over the rows or columns, in units of a typical entry of V, and the
    /// whole as a share of the loss's size. So neither V's shape nor its units matter. With
    /// weights, the factors must be given as [`ScaledObservations::standardised`].
    pub fn new(scaled: &ScaledObservations, settings: &Settings) -> Self {
        if !settings.is_penalised() {
            return Self::default();
        }
        let [count, sum, squares] = scaled.standard_moments();
        let typical =
            if settings.loss().is_least_squares() { (squares / count).sqrt() } else { sum / count };
        let (size, [m, n]) =
            (scaled.size, [Side::W, Side::H].map(|side| scaled.v.width(side) as f64));
        Self {
            lasso: Pair {
                w: settings.l1_w.strength() * size / (typical * m * n.sqrt()),
                h: settings.l1_h.strength() * size / (typical * n * m.sqrt()),
            },
            ridge: (settings.l2_w + settings.l2_h) * size / (typical * typical * m * n),
            ..Self::default()
        }
    }

    pub fn plain(plain: PlainPenalty) -> Self {
        Self { plain: Some(plain), ..Self::default() }
    }

    /// Whether it is of the factors in the units that weights imply.
    pub fn is_standardised(self) -> bool {
        !self.is_zero() && self.plain.is_none()
    }

    /// For each component, its [`PlainPenalty::split`]. `None` if its scale makes no difference.
    pub fn splits<T: Real>(self, x: &Factors<T>) -> Option<Vec<f64>> {
        let plain = self.plain?;
        Some(norms(x).into_iter().enumerate().map(|(k, norms)| plain.split(k, norms)).collect())
    }

    pub fn is_zero(self) -> bool {
        self == Self::default()
    }

    pub fn value<T: Real>(self, x: &Factors<T>) -> PenaltyValues {
        if self.is_zero() { PenaltyValues::default() } else { self.value_at(&norms(x)) }
    }

    /// For factors whose components have these `norms`.
    pub fn value_at(self, norms: &[Norms]) -> PenaltyValues {
        let (Self { lasso, ridge, cancellation_ridge, plain }, mut penalties) =
            (self, PenaltyValues::default());
        for (k, &norms @ Pair { w: [w1, w2], h: [h1, h2] }) in norms.iter().enumerate() {
            penalties.penalty += plain.map_or(0.0, |plain| plain.value(k, norms));
            let energy = (w2 * h2).powi(2);
            penalties.penalty += lasso.w * w1 * h2 + lasso.h * w2 * h1 + 0.5 * ridge * energy;
            penalties.shrinkage += 0.5 * cancellation_ridge * energy;
        }
        penalties
    }

    pub fn terms<T: Real>(self, side: Side, x: &Factors<T>) -> Terms {
        if self.is_zero() {
            let zeros = vec![0.0; x.w.rows()];
            return Terms { linear: zeros.clone(), quadratic: zeros };
        }
        self.terms_at(side, &norms(x))
    }

    /// For factors whose components have these `norms`.
    pub fn terms_at(self, side: Side, norms: &[Norms]) -> Terms {
        let component = |(k, &norms): (usize, &Norms)| {
            let ([_, own], [held1, held2]) = (norms[side], norms[other(side)]);
            // ‖x‖ ≤ (‖x‖²/‖x₀‖ + ‖x₀‖)/2. The bound on ‖x₀‖ keeps an emptied component's finite.
            let majorised =
                self.lasso[other(side)] * held1 / own.max(1e-12 * held2).max(f64::MIN_POSITIVE);
            let [linear, quadratic] =
                self.plain.map_or([0.0; 2], |plain| plain.prices(k, norms)[side]);
            (
                linear + self.lasso[side] * held2,
                quadratic + (self.ridge + self.cancellation_ridge) * held2 * held2 + majorised,
            )
        };
        let (linear, quadratic) = norms.iter().enumerate().map(component).unzip();
        Terms { linear, quadratic }
    }
}
