//! The set in which a factor must lie, and projections onto it.

use serde::{Deserialize, Serialize};

use crate::kernels::{Real, Vector, WideMatrix, for_panels};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Domain {
    Nonnegative,
    /// W of semi-NMF.
    AnySign,
    /// Nonnegative, and each row of X has this sum. For X = Wᵀ this is Chu's problem (4.1).
    RowSums(f64),
    /// Nonnegative, and each column of X has this sum.
    ColumnSums(f64),
}

impl Domain {
    pub fn has_sums(self) -> bool {
        matches!(self, Self::RowSums(_) | Self::ColumnSums(_))
    }

    /// Scales each group of a nonnegative `x` to its sum. A group of zeros becomes uniform.
    pub fn rescale<T: Real>(self, x: &mut WideMatrix<T>) {
        match self {
            Self::Nonnegative | Self::AnySign => {}
            Self::RowSums(total) => {
                let (sums, even) = (x.row_sums(|x| x), total / x.cols() as f64);
                x.update(|k, _, x| if sums[k] > 0.0 { x / sums[k] * total } else { even });
            }
            Self::ColumnSums(total) => {
                let (cols, last) = (x.cols(), x.panel_count() - 1);
                let (whole, cut) = (Vector::splat(T::one()), x.used_lanes(last));
                for_panels!([&mut *x], cols, 64, |panel, [x]| {
                    Self::rescale_columns(
                        x,
                        if panel == last { cut } else { whole } * T::of(total),
                    );
                    []
                });
            }
        }
    }

    /// The same for the columns of one panel, each to its own total.
    #[inline(always)]
    pub fn rescale_columns<T: Real>(x: &mut [Vector<T>], totals: Vector<T>) {
        let (mut sums, even) = (Vector::zero(), totals / T::of(x.len() as f64));
        for &x in &*x {
            sums += x;
        }
        for x in x {
            *x = sums.if_positive(*x / sums * totals, even).positive();
        }
    }

    /// `d` = P[X − step·G] − X, for a domain with sums.
    pub fn direction<T: Real>(
        self,
        x: &WideMatrix<T>,
        g: &WideMatrix<T>,
        step: f64,
        d: &mut WideMatrix<T>,
    ) {
        d.copy_from(g);
        self.for_groups(
            x,
            d,
            #[inline(always)]
            |x, y, total| {
                // A constant in the gradient changes nothing, but after a long step would swamp X.
                let mut least = y[0];
                for &y in &*y {
                    least = (least - y).if_positive(y, least);
                }
                for (y, &x) in y.iter_mut().zip(x) {
                    *y = x - (*y - least) * T::of(step);
                }
                let level = level(y, |_| Vector::zero(), total);
                for (y, &x) in y.iter_mut().zip(x) {
                    *y = (*y - level).positive() - x;
                }
                Vector::zero()
            },
        );
    }

    /// The norm of the gradient projected onto the feasible directions at `x`. `squares` is its
    /// square if only the signs are constrained.
    ///
    /// With sums, `g` loses each group's Lagrange multiplier. No feasible step can tell, and what
    /// is left is small near the optimum, so that slopes are not lost to rounding.
    pub fn gradient_norm<T: Real>(
        self,
        x: &WideMatrix<T>,
        g: &mut WideMatrix<T>,
        squares: f64,
    ) -> f64 {
        match self {
            Self::Nonnegative => return squares.sqrt(),
            Self::AnySign => return g.norm(),
            _ => {}
        }
        let squares = self.for_groups(
            x,
            g,
            #[inline(always)]
            |x, g, _| {
                for g in &mut *g {
                    *g = -*g;
                }
                let (level, mut squares) = (level(g, |at| x[at], Vector::zero()), Vector::zero());
                for (g, &x) in g.iter_mut().zip(x) {
                    *g = level - *g;
                    squares += g.projected_at(x).squared();
                }
                squares
            },
        );
        squares.sqrt()
    }

    /// Calls `f` with the groups of `x` and of `out` that have a set sum, one in each lane, and with
    /// those sums. Adds up what it returns. A lane without a group has only zeros.
    fn for_groups<T: Real>(
        self,
        x: &WideMatrix<T>,
        out: &mut WideMatrix<T>,
        f: impl Fn(&[Vector<T>], &mut [Vector<T>], Vector<T>) -> Vector<T> + Sync,
    ) -> f64 {
        let by_columns = |x: &WideMatrix<T>, out: &mut WideMatrix<T>, total: f64| {
            for_panels!([out], x.cols(), 64 * x.rows(), |panel, [out]| {
                [f(x.panel(panel), out, x.used_lanes(panel) * T::of(total)).sum()]
            })[0]
        };
        let turned =
            |x: &WideMatrix<T>| WideMatrix::from_fn(x.cols(), x.rows(), |col, k| x.get(k, col));
        match self {
            Self::Nonnegative | Self::AnySign => 0.0,
            Self::ColumnSums(total) => by_columns(x, out, total),
            Self::RowSums(total) => {
                let mut upright = turned(out);
                let sum = by_columns(&turned(x), &mut upright, total);
                *out = turned(&upright);
                sum
            }
        }
    }
}

/// The τ at which the y − τ add up to `total`, counting negative ones only where `unbounded` is
/// positive. Michelot 1986: τ only rises, and each round drops the values that are below it.
#[inline(always)]
fn level<T: Real>(
    y: &[Vector<T>],
    unbounded: impl Fn(usize) -> Vector<T>,
    total: Vector<T>,
) -> Vector<T> {
    let (mut level, one) = (Vector::splat(T::neg_infinity()), Vector::splat(T::one()));
    loop {
        let [mut sum, mut count] = [Vector::zero(); 2];
        for (at, &y) in y.iter().enumerate() {
            let counts =
                (y - level).if_positive(one, unbounded(at).if_positive(one, Vector::zero()));
            sum += counts.if_positive(y, Vector::zero());
            count += counts;
        }
        let next = (sum - total) / count;
        let rises = (next - level).if_positive(one, Vector::zero());
        if rises.sum() == 0.0 {
            return level;
        }
        level = rises.if_positive(next, level);
    }
}
