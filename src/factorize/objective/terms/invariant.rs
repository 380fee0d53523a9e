//! L1 and L2 penalties in their default form, which moving scale between W and H cannot escape.
//!
//! Each component is penalised in one factor as if it had been normalised in the other (Eggert and
//! Körner 2004). That makes the penalty
//!
//! Σₖ a_w·‖wₖ‖₁‖hₖ‖₂ + a_h·‖wₖ‖₂‖hₖ‖₁ + ½·b·‖wₖ‖₂²‖hₖ‖₂².

use serde::{Deserialize, Serialize};

use super::factor_sums::FactorSums;
use super::term::{Bound, Term};
use crate::factorize::objective::measures::PenaltyValues;
use crate::factorize::objective::pair::{Pair, other};
use crate::factorize::objective::scaled::ScaledObservations;
use crate::factorize::spec::Penalties;
use crate::kernels::Side;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct InvariantPenalty {
    /// a_w and a_h.
    lasso: Pair<f64>,
    /// b, as the request gives it.
    ridge: f64,
    /// What `shrink=auto` adds to b to stop components of semi-NMF from growing and cancelling.
    pub cancellation_ridge: f64,
}

impl InvariantPenalty {
    /// `None` if all strengths are zero.
    ///
    /// The request's strengths multiply norms that are averaged over the rows or columns and
    /// measured in units of a typical entry of V. The result is then multiplied by the size of the
    /// loss. So neither V's shape nor its units change what a strength does.
    pub fn new(scaled: &ScaledObservations, penalties: Penalties) -> Option<Self> {
        if !penalties.any() {
            return None;
        }
        let [count, sum, squares] = scaled.standard_moments();
        let typical =
            if scaled.loss.is_least_squares() { (squares / count).sqrt() } else { sum / count };
        let (size, [m, n]) =
            (scaled.size, [Side::W, Side::H].map(|side| scaled.v.width(side) as f64));
        let penalty = Self {
            lasso: Pair {
                w: penalties.l1_w.strength() * size / (typical * m * n.sqrt()),
                h: penalties.l1_h.strength() * size / (typical * n * m.sqrt()),
            },
            ridge: (penalties.l2_w + penalties.l2_h) * size / (typical * typical * m * n),
            cancellation_ridge: 0.0,
        };
        (penalty != Self::default()).then_some(penalty)
    }
}

impl Term for InvariantPenalty {
    fn add_value(&self, x: &dyn FactorSums, total: &mut PenaltyValues) {
        let Self { lasso, ridge, cancellation_ridge } = *self;
        for Pair { w: [w1, w2], h: [h1, h2] } in x.norms() {
            let energy = (w2 * h2).powi(2);
            total.penalty += lasso.w * w1 * h2 + lasso.h * w2 * h1 + 0.5 * ridge * energy;
            total.shrinkage += 0.5 * cancellation_ridge * energy;
        }
    }

    fn add_bound<'a>(&'a self, side: Side, x: &dyn FactorSums, total: &mut Bound<'a>) {
        for (k, norms) in x.norms().into_iter().enumerate() {
            let ([_, own], [held1, held2]) = (norms[side], norms[other(side)]);
            // The other factor's L1 term has this factor's ‖x‖₂ in it, which is not a quadratic. It
            // is bounded by (‖x‖²/‖x₀‖ + ‖x₀‖)/2. The floor on ‖x₀‖ is for an empty component.
            let majorised =
                self.lasso[other(side)] * held1 / own.max(1e-12 * held2).max(f64::MIN_POSITIVE);
            total.components.linear[k] += self.lasso[side] * held2;
            total.components.quadratic[k] +=
                (self.ridge + self.cancellation_ridge) * held2 * held2 + majorised;
        }
    }
}
