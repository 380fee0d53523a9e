//! The set in which a factor must lie, and projections onto it.

use crate::kernels::{Panels, Real};

#[derive(Clone, Copy, Debug, PartialEq)]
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

    /// Replaces each group of `out` that has a set sum with what `f` makes of the same group of
    /// `x` and of `out`, given that sum.
    fn for_groups<T: Real>(
        self,
        x: &Panels<T>,
        out: &mut Panels<T>,
        mut f: impl FnMut(&[f64], &mut [f64], f64),
    ) {
        let (total, groups, size) = match self {
            Self::Nonnegative | Self::AnySign => return,
            Self::RowSums(total) => (total, x.rows(), x.cols()),
            Self::ColumnSums(total) => (total, x.cols(), x.rows()),
        };
        let by_rows = matches!(self, Self::RowSums(_));
        let (mut xs, mut values) = (vec![0.0; size], vec![0.0; size]);
        for group in 0..groups {
            let places = || (0..size).map(|at| if by_rows { (group, at) } else { (at, group) });
            for (at, (row, col)) in places().enumerate() {
                (xs[at], values[at]) = (x.get(row, col), out.get(row, col));
            }
            f(&xs, &mut values, total);
            places().zip(&values).for_each(|((row, col), &value)| out.set(row, col, value));
        }
    }

    /// Scales each group of a nonnegative `x` to its sum. A group of zeros becomes uniform.
    pub fn rescale<T: Real>(self, x: &mut Panels<T>) {
        if self.has_sums() {
            self.for_groups(&x.clone(), x, |_, x, total| {
                let (sum, size) = (x.iter().sum::<f64>(), x.len() as f64);
                x.iter_mut()
                    .for_each(|x| *x = if sum > 0.0 { *x / sum * total } else { total / size });
            });
        }
    }

    /// `d` = P[X − step·G] − X, for a domain with sums.
    pub fn direction<T: Real>(self, x: &Panels<T>, g: &Panels<T>, step: f64, d: &mut Panels<T>) {
        d.copy_from(g);
        self.for_groups(x, d, |x, y, total| {
            // A constant in the gradient changes nothing, but after a long step would swamp X.
            let least = y.iter().copied().fold(f64::INFINITY, f64::min);
            y.iter_mut().zip(x).for_each(|(y, x)| *y = x - step * (*y - least));
            let level = level(y, |_| false, total);
            y.iter_mut().zip(x).for_each(|(y, x)| *y = (*y - level).max(0.0) - x);
        });
    }

    /// The norm of the gradient projected onto the feasible directions at `x`. `squares` is its
    /// square if only the signs are constrained.
    ///
    /// With sums, `g` loses each group's Lagrange multiplier. No feasible step can tell, and what
    /// is left is small near the optimum, so that slopes are not lost to rounding.
    pub fn gradient_norm<T: Real>(self, x: &Panels<T>, g: &mut Panels<T>, squares: f64) -> f64 {
        match self {
            Self::Nonnegative => return squares.sqrt(),
            Self::AnySign => return g.norm(),
            _ => {}
        }
        let mut squares = 0.0;
        self.for_groups(x, g, |x, g, _| {
            g.iter_mut().for_each(|g| *g = -*g);
            let level = level(g, |at| x[at] > 0.0, 0.0);
            for (g, &x) in g.iter_mut().zip(x) {
                *g = level - *g;
                squares += if x > 0.0 || *g < 0.0 { *g * *g } else { 0.0 };
            }
        });
        squares.sqrt()
    }
}

/// The τ at which the y − τ add up to `total`, counting negative ones only where `unbounded`.
/// Michelot 1986: τ only rises, and each round drops the values that are below it.
fn level(y: &[f64], unbounded: impl Fn(usize) -> bool, total: f64) -> f64 {
    let mut level = f64::NEG_INFINITY;
    loop {
        let counted = y.iter().enumerate().filter(|&(at, &y)| y > level || unbounded(at));
        let (sum, count) = counted.fold((0.0, 0.0), |(sum, count), (_, y)| (sum + y, count + 1.0));
        match (sum - total) / count {
            next if next > level => level = next,
            _ => return level,
        }
    }
}
