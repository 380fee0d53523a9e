//! The penalties as scikit-learn has them (after Cichocki and Phan 2009): for V of m×n,
//!
//! n·(a_w·‖W‖₁ + ½·b_w·‖W‖²) + m·(a_h·‖H‖₁ + ½·b_h·‖H‖²).
//!
//! Moving a component's scale between W and H changes this penalty but not the loss, and
//! alternating updates find the best split of the scale only very slowly. So each component is
//! penalised as if it already had its best split, and is rescaled to that split when it is served.

use serde::{Deserialize, Serialize};

use super::factor_sums::{FactorSums, Norms};
use super::term::{Bound, Term};
use crate::factorize::objective::measures::PenaltyValues;
use crate::factorize::objective::pair::{Pair, SIDES};
use crate::factorize::objective::units::Units;
use crate::factorize::spec::Penalties;
use crate::kernels::Side;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct PlainPenalty {
    /// For each factor, the coefficients of x and of ½x² in the penalty of an entry x, in scaled
    /// units.
    coefficients: Pair<[f64; 2]>,
    /// The first component that is penalised at its best split. Those before it are fixed and keep
    /// their scale. `None` if every component keeps its scale.
    first_split: Option<usize>,
}

impl PlainPenalty {
    /// `lines` holds the numbers of V's rows and columns. `first_free` is the first component whose
    /// scale may move between W and H, if any may.
    pub fn new(
        penalties: Penalties,
        lines: Pair<usize>,
        units: Units,
        first_free: Option<usize>,
    ) -> Self {
        let coefficients = Pair::from_fn(|side| {
            let (l1, l2) = (penalties.l1(side), penalties.l2(side));
            let per_unit = side.of((lines.h, lines.w)) as f64 / units.gradient(side);
            [l1.strength() * per_unit, l2 * units.factor[side] * per_unit]
        });
        let has_best = SIDES.into_iter().all(|side| penalties.act_on(side));
        Self { coefficients, first_split: first_free.filter(|_| has_best) }
    }

    /// The number by which component `k` must be multiplied in W, and divided in H, to have the
    /// least penalty.
    pub fn split(&self, k: usize, norms: Norms) -> f64 {
        if self.first_split.is_none_or(|first| k < first) {
            return 1.0;
        }
        // This floor on the norms keeps the coefficients of an empty component finite.
        let least = 1e-12 * norms.w[1].max(norms.h[1]);
        let Pair { w, h } = Pair::from_fn(|side| {
            let ([a, b], [sum, length]) = (self.coefficients[side], norms[side]);
            [a * sum.max(least), b * length.max(least).powi(2)]
        });
        // At the minimum, a small relative change of scale alters W's penalty and H's by equal and
        // opposite amounts. In logarithms that equation has a slope between 2 and 4, so Newton's
        // method cannot fail.
        let mut split = 1.0;
        for _ in 0..50 {
            let (w, h) =
                ([w[0] * split, w[1] * split * split], [h[0] / split, h[1] / split / split]);
            let (for_w, for_h) = (w[0] + w[1], h[0] + h[1]);
            let step = (for_h / for_w).powf((2.0 + w[1] / for_w + h[1] / for_h).recip());
            if !step.is_normal() || (step - 1.0).abs() < 1e-14 {
                break;
            }
            split *= step;
        }
        split
    }

    /// For each factor, the coefficients of x and of ½x² in the penalty of an entry x of component
    /// `k`, when the component is taken at its [`Self::split`].
    fn coefficients(&self, k: usize, norms: Norms) -> Pair<[f64; 2]> {
        let split = self.split(k, norms);
        Pair::from_fn(|side: Side| {
            let ([a, b], times) = (self.coefficients[side], side.of((split, split.recip())));
            [a * times, b * times * times]
        })
    }
}

impl Term for PlainPenalty {
    fn add_value(&self, x: &dyn FactorSums, total: &mut PenaltyValues) {
        for (k, norms) in x.norms().into_iter().enumerate() {
            let coefficients = self.coefficients(k, norms);
            let of = |side| {
                let ([a, b], [sum, length]) = (coefficients[side], norms[side]);
                a * sum + 0.5 * b * length * length
            };
            total.penalty += SIDES.into_iter().map(of).sum::<f64>();
        }
    }

    fn add_bound<'a>(&'a self, side: Side, x: &dyn FactorSums, total: &mut Bound<'a>) {
        for (k, norms) in x.norms().into_iter().enumerate() {
            let [linear, quadratic] = self.coefficients(k, norms)[side];
            total.components.linear[k] += linear;
            total.components.quadratic[k] += quadratic;
        }
    }
}
