//! The penalties as scikit-learn has them (after Cichocki and Phan 2009): for V of m×n,
//!
//! n·(a_w·‖W‖₁ + ½·b_w·‖W‖²) + m·(a_h·‖H‖₁ + ½·b_h·‖H‖²).
//!
//! Moving a component's scale between W and H changes this and not the loss, and alternation finds
//! the best split only at a crawl. So each component is charged as if it had that split already,
//! and is given it when it is served.

use serde::{Deserialize, Serialize};

use crate::factorize::objective::pair::{Pair, SIDES};
use crate::factorize::objective::units::Units;
use crate::factorize::spec::Settings;
use crate::kernels::Side;

/// ‖·‖₁ and ‖·‖₂ of one component, in each factor.
pub type Norms = Pair<[f64; 2]>;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct PlainPenalty {
    /// What an entry x pays for x and for ½x², in scaled units.
    prices: Pair<[f64; 2]>,
    /// The first component that has a best split. Those before it keep theirs.
    first_split: Option<usize>,
}

impl PlainPenalty {
    /// V has so many `lines`. `first_free` is the first component whose scale may move, if any may.
    pub fn new(
        settings: &Settings,
        lines: Pair<usize>,
        units: Units,
        first_free: Option<usize>,
    ) -> Self {
        let prices = Pair::from_fn(|side| {
            let (l1, l2) =
                side.of(((settings.l1_w, settings.l2_w), (settings.l1_h, settings.l2_h)));
            let per_unit = side.of((lines.h, lines.w)) as f64 / units.gradient(side);
            [l1.strength() * per_unit, l2 * units.factor[side] * per_unit]
        });
        let has_best = SIDES.into_iter().all(|side| settings.penalises(side));
        Self { prices, first_split: first_free.filter(|_| has_best) }
    }

    /// What component `k` is multiplied by in W, and divided by in H, to pay least.
    pub fn split(&self, k: usize, norms: Norms) -> f64 {
        if self.first_split.is_none_or(|first| k < first) {
            return 1.0;
        }
        // The bound keeps the prices of an emptied component finite.
        let least = 1e-12 * norms.w[1].max(norms.h[1]);
        let Pair { w, h } = Pair::from_fn(|side| {
            let ([a, b], [sum, length]) = (self.prices[side], norms[side]);
            [a * sum.max(least), b * length.max(least).powi(2)]
        });
        // At the least, both sides pay alike for a small relative change. In logarithms that
        // equation has a slope between 2 and 4, so Newton's method cannot fail.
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

    /// What an entry x of component `k` pays for x and for ½x², at its [`Self::split`].
    pub fn prices(&self, k: usize, norms: Norms) -> Pair<[f64; 2]> {
        let split = self.split(k, norms);
        Pair::from_fn(|side: Side| {
            let ([a, b], times) = (self.prices[side], side.of((split, split.recip())));
            [a * times, b * times * times]
        })
    }

    pub fn value(&self, k: usize, norms: Norms) -> f64 {
        let prices = self.prices(k, norms);
        let paid = |side| {
            let ([a, b], [sum, length]) = (prices[side], norms[side]);
            a * sum + 0.5 * b * length * length
        };
        SIDES.into_iter().map(paid).sum()
    }
}
