//! What the two methods for a divergence need to know of it: the multiplicative update, and
//! Newton's method, which the polish uses.

use crate::kernels::Divisor;

/// With A as the other factor, the gradient in a factor X is the difference of two nonnegative
/// products, `down` = A·(Ω∘Y ./ Var(Y)) and `up` = A·(Ω∘V ./ Var(Y)). The multiplicative update
/// multiplies X by `up` ./ `down`.
pub trait Derivatives: Sync {
    /// Var(y), in the form that the kernel which computes `up` takes. `has_unequal_weights` says
    /// whether that kernel sees Ω∘V in place of V.
    fn up_divisor(&self, has_unequal_weights: bool) -> Divisor;

    /// Var(y)/y, in the form that the kernel which computes `down` takes. `None` if it is 1, so
    /// that `down` is A·Ω.
    fn down_divisor(&self) -> Option<Divisor>;

    /// Whether measuring the fit needs the sums that the kernel can take while it forms `up`. They
    /// cost a logarithm for each cell.
    fn needs_sums_of_up(&self) -> bool;

    /// The loss over all cells, from the sums that were taken while the gradient was formed.
    fn total(&self, sums: &ProductSums) -> f64;

    /// Whether Newton's method must treat the zeros of V one by one. If not, it replaces their loss
    /// by its tangent, whose slope is part of `down`.
    fn newton_needs_each_zero(&self) -> bool;

    /// Whether [`Self::newton_term`] reads a cell's weight, and not only ω·v.
    fn newton_reads_weights(&self, has_unequal_weights: bool) -> bool;

    /// The quadratic model of one cell's loss around its fitted value.
    fn newton_term(&self, cell: NewtonCell) -> NewtonTerm;

    /// How much the cell's loss, without its linear terms, changes when y is multiplied by
    /// 1 + `rise`. `root` is the first number of its [`NewtonTerm::parabola`]. The result must keep
    /// its digits however small `rise` is.
    fn change(&self, cell: NewtonCell, root: f64, rise: f64) -> f64;

    /// Returns `start` plus the [`Self::change`] of each cell, whose rise is `length` times its
    /// entry in `rates`. Each cell comes with its root. The loop is in this trait so that it is
    /// compiled once for each loss, without a virtual call for each cell.
    fn sum_of_changes(
        &self,
        start: f64,
        cells: &[(NewtonCell, f64)],
        rates: &[f64],
        length: f64,
    ) -> f64 {
        cells.iter().zip(rates).fold(start, |sum, (&(cell, root), rate)| {
            let (rise, is_zero) =
                (length * rate, cell.weighted_value == 0.0 && self.newton_needs_each_zero());
            // Newton's method could at most double a tiny fitted value in each later step, so a
            // step that takes one nearly to zero is ruled out.
            sum + if rise < -0.99 && !is_zero {
                f64::INFINITY
            } else {
                self.change(cell, root, rise)
            }
        })
    }
}

/// The sums from which [`Derivatives::total`] finds the loss.
pub struct ProductSums<'a> {
    /// The sum of logarithms that the kernel took while it formed `up`, as its [`Divisor`] defines
    /// it.
    pub logs_of_up: f64,
    /// The corresponding sum of logarithms from forming `down`.
    pub logs_of_down: f64,
    /// ⟨X, `up`⟩. It costs a pass over X, and so is computed only when it is called.
    pub x_dot_up: &'a dyn Fn() -> f64,
    /// ⟨X, `down`⟩.
    pub x_dot_down: &'a dyn Fn() -> f64,
    /// The two [`Constants`](super::Constants) of the loss.
    pub size: f64,
    pub offset: f64,
}

/// A cell as Newton's method sees it.
#[derive(Clone, Copy)]
pub struct NewtonCell {
    /// ω·v.
    pub weighted_value: f64,
    pub weight: f64,
    /// The fitted value, which is above zero.
    pub y: f64,
}

/// One cell's contribution to Newton's model: a parabola in y, plus a linear term.
#[derive(Clone, Copy)]
pub struct NewtonTerm {
    /// Two numbers that describe the parabola. The first, called the root, is y times the square
    /// root of its curvature. The second is its slope divided by that square root. `None` if the
    /// cell has only the linear term.
    pub parabola: Option<(f64, f64)>,
    /// The slope of the linear term, if there is one.
    pub line: Option<f64>,
}

/// ln(1 + t). Near a minimum most t are small, and the series is several times quicker.
pub(super) fn ln_1p(t: f64) -> f64 {
    if t.abs() > 0.01 {
        return t.ln_1p();
    }
    (1..=8).rev().fold(0.0, |tail, power| t * (f64::from(power).recip() - tail))
}
