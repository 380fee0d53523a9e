//! The subproblem when cells have weights, so that each column has a Q of its own.

use super::mu::multiplied;
use crate::factorize::problem::PanelTerms;
use crate::kernels::{Line, Real, Scratch};

/// The row in which entry (k, l) of the Qs is kept.
#[inline(always)]
pub fn packed(k: usize, l: usize) -> usize {
    k.max(l) * (k.max(l) + 1) / 2 + k.min(l)
}

/// One panel's subproblems.
pub struct WeightedPanel<'a, T> {
    pub q: &'a [Line<T>],
    pub c: &'a [Line<T>],
    pub terms: PanelTerms<'a, T>,
    pub noise: &'a [T],
    pub any_sign: bool,
}

impl<T: Real> WeightedPanel<'_, T> {
    /// Row k of QX, without the penalty.
    #[inline(always)]
    pub fn fitted(&self, x: &[Line<T>], k: usize) -> Line<T> {
        let mut sum = Line::zero();
        for (l, &x) in x.iter().enumerate() {
            sum += self.q[packed(k, l)] * x;
        }
        sum
    }

    /// One sweep of coordinate descent, or of the multiplicative update. Returns its squared move.
    #[inline(always)]
    pub fn sweep(&self, x: &mut [Line<T>], multiply: bool) -> f64 {
        let mut moved = Line::zero();
        let mut new = Scratch::new(x.len());
        for k in 0..x.len() {
            let uphill = self.fitted(x, k) + self.terms.slope(x[k], k);
            let curvature = self.q[packed(k, k)] + self.terms.quadratic[k];
            let best = (curvature - self.noise[k])
                .if_positive(x[k] - (uphill - self.c[k]) / curvature, x[k]);
            new[k] = match (multiply, self.any_sign) {
                (true, _) => multiplied(x[k], self.c[k], uphill),
                (false, true) => best,
                (false, false) => best.positive(),
            };
            moved += (new[k] - x[k]).squared();
            if !multiply {
                x[k] = new[k];
            }
        }
        x.copy_from_slice(&new);
        moved.sum()
    }
}
