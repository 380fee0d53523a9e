//! The gradient of a divergence in one factor, as the difference of two nonnegative products.
//!
//! [`Derivatives`] defines the two products, which are called `down` and `up`.

use crate::factorize::loss::{Derivatives, ProductSums};
use crate::factorize::objective::Operands;
use crate::kernels::{
    Divisor, Ratio, RatioSums, Real, Side, Vector, WideMatrix, ratio_product_of_ones, zip,
};

pub(super) struct GradientParts<'a, T> {
    pub operands: &'a Operands<'a, T>,
    pub loss: &'a dyn Derivatives,
    pub side: Side,
    /// The other factor, smoothed.
    pub a: &'a WideMatrix<T>,
    /// The factor whose gradient is formed.
    pub x: &'a WideMatrix<T>,
}

impl<T: Real> GradientParts<'_, T> {
    fn ratio(&self, divisor: Divisor, with_sums: bool) -> Ratio<'_, T> {
        // The divisor 1 + αy is never zero and needs no floor. With a large weight, a floor would
        // visibly change the loss.
        let floor = if matches!(divisor, Divisor::Inflation { .. }) {
            0.0
        } else {
            self.operands.scaled.loss.floor()
        };
        Ratio { x: self.x, divisor, floor, with_sums }
    }

    /// The division by Var(Y) in the product that forms `up`. With `measure`, the product also
    /// takes the sums that the loss needs.
    pub fn variance(&self, measure: bool) -> Ratio<'_, T> {
        let divisor = self.loss.up_divisor(self.operands.scaled.weighted_v.is_some());
        self.ratio(divisor, measure && self.loss.needs_sums_of_up())
    }

    /// Sets `out` to A·(Ω∘V ./ Var(Y)).
    pub fn up(&self, out: &mut WideMatrix<T>, measure: bool) -> RatioSums {
        self.operands.weighted_v().ratio_product(self.side, self.a, self.variance(measure), out)
    }

    /// Sets `out` to A·(Ω∘Y ./ Var(Y)). With `with_sums`, it returns the sum of logarithms that the
    /// loss's divisor defines, or zero if that defines none.
    pub fn down(&self, out: &mut WideMatrix<T>, with_sums: bool) -> f64 {
        let Self { operands: Operands { scaled, weights, .. }, side, a, .. } = *self;
        let Some(divisor) = self.loss.down_divisor() else {
            self.weighed_totals(out);
            return 0.0;
        };
        let ratio = self.ratio(divisor, with_sums);
        match weights {
            None => ratio_product_of_ones(a, ratio, out).log_ratio,
            Some(weights) if !scaled.inverted => {
                weights.ratio_product(side, a, ratio, out).log_ratio
            }
            Some(gaps) => {
                let mut left_out = WideMatrix::zeros_like(out);
                let all = ratio_product_of_ones(a, ratio, out).log_ratio;
                let gaps = gaps.ratio_product(side, a, ratio, &mut left_out).log_ratio;
                zip!([out], [&left_out], |[out], [left_out]| {
                    *out = *out - left_out;
                    []
                });
                all - gaps
            }
        }
    }

    /// Sets `out` to A·Ω.
    fn weighed_totals(&self, out: &mut WideMatrix<T>) {
        let Operands { scaled, weights, .. } = self.operands;
        if let Some(weights) = weights {
            weights.product(self.side, self.a, out);
        }
        if weights.is_none() || scaled.inverted {
            let totals = self.a.row_sums(|x| x);
            out.update_rows(
                |k, gaps| if scaled.inverted { -gaps } else { Vector::zero() } + T::of(totals[k]),
            );
        }
    }

    /// Returns the loss and ⟨Ω∘V, Y⟩, computed from `up`, `down` and the sums that were taken while
    /// forming them.
    pub fn measured(
        &self,
        (up, sums): (&WideMatrix<T>, RatioSums),
        (down, of_down): (&WideMatrix<T>, f64),
    ) -> [f64; 2] {
        let scaled = self.operands.scaled;
        let loss = self.loss.total(&ProductSums {
            logs_of_up: sums.log_ratio,
            logs_of_down: of_down,
            x_dot_up: &|| self.x.dot(up),
            x_dot_down: &|| self.x.dot(down),
            size: scaled.size,
            offset: scaled.offset,
        });
        [loss, sums.overlap]
    }
}
