//! L1 and L2 penalties that no rescaling can escape.
//!
//! Each component's part in one factor is penalised as if its part in the other were normalised
//! (Eggert and Körner 2004). That makes the penalty
//!
//! Σₖ a_w·‖wₖ‖₁‖hₖ‖₂ + a_h·‖wₖ‖₂‖hₖ‖₁ + ½·b·‖wₖ‖₂²‖hₖ‖₂².

use super::measures::Charges;
use super::pair::{Factors, Pair, other};
use super::scaled::ScaledObservations;
use crate::factorize::settings::{Loss, Settings};
use crate::kernels::{Line, Real, Side};

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Penalty {
    /// a_w and a_h.
    lasso: Pair<f64>,
    /// b, as it was asked for, and what `shrink=auto` adds to it.
    ridge: f64,
    pub restraint: f64,
}

/// With the other factor held, row k of X pays `linear`·Σx + ½·`quadratic`·Σx². That has the
/// penalty's gradient at the current X, and lies above the penalty elsewhere.
#[derive(Clone, Default)]
pub struct Terms {
    pub linear: Vec<f64>,
    pub quadratic: Vec<f64>,
}

/// ‖·‖₁ and ‖·‖₂ of each component.
fn norms<T: Real>(x: &Factors<T>, side: Side) -> Vec<[f64; 2]> {
    let (sums, squares) = (x[side].row_sums(|line| line), x[side].row_sums(Line::squared));
    sums.into_iter().zip(squares).map(|(sum, squares)| [sum, squares.sqrt()]).collect()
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
            if settings.loss == Loss::Frobenius { (squares / count).sqrt() } else { sum / count };
        let (size, [m, n]) =
            (scaled.size, [Side::W, Side::H].map(|side| scaled.v.width(side) as f64));
        Self {
            lasso: Pair {
                w: settings.l1_w.strength() * size / (typical * m * n.sqrt()),
                h: settings.l1_h.strength() * size / (typical * n * m.sqrt()),
            },
            ridge: (settings.l2_w + settings.l2_h) * size / (typical * typical * m * n),
            restraint: 0.0,
        }
    }

    pub fn is_zero(self) -> bool {
        self == Self::default()
    }

    pub fn value<T: Real>(self, x: &Factors<T>) -> Charges {
        if self.is_zero() {
            return Charges::default();
        }
        let (Self { lasso, ridge, restraint }, mut charges) = (self, Charges::default());
        for ([w1, w2], [h1, h2]) in norms(x, Side::W).into_iter().zip(norms(x, Side::H)) {
            let energy = (w2 * h2).powi(2);
            charges.penalty += lasso.w * w1 * h2 + lasso.h * w2 * h1 + 0.5 * ridge * energy;
            charges.shrinkage += 0.5 * restraint * energy;
        }
        charges
    }

    pub fn terms<T: Real>(self, side: Side, x: &Factors<T>) -> Terms {
        if self.is_zero() {
            let zeros = vec![0.0; x.w.rows()];
            return Terms { linear: zeros.clone(), quadratic: zeros };
        }
        let component = |([_, own], [held1, held2]): ([f64; 2], [f64; 2])| {
            // ‖x‖ ≤ (‖x‖²/‖x₀‖ + ‖x₀‖)/2. The bound on ‖x₀‖ keeps an emptied component's finite.
            let majorised =
                self.lasso[other(side)] * held1 / own.max(1e-12 * held2).max(f64::MIN_POSITIVE);
            (self.lasso[side] * held2, (self.ridge + self.restraint) * held2 * held2 + majorised)
        };
        let (linear, quadratic) =
            norms(x, side).into_iter().zip(norms(x, other(side))).map(component).unzip();
        Terms { linear, quadratic }
    }
}
