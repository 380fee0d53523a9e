//! The subproblem when each column has its own Q, because of its weights or its pinned entries.

use ndarray::Array2;

use super::Budget;
use super::cholesky::Cholesky;
use super::columns::{Column, ColumnMethod, eliminate};
use super::mu::multiplied;
use crate::factorize::solvers::entry_terms::ChunkTerms;
use crate::kernels::{Real, Scratch, Vector};

/// The position of entry (k, l) of a symmetric matrix whose lower triangle is stored row by row.
#[inline(always)]
pub fn packed(k: usize, l: usize) -> usize {
    k.max(l) * (k.max(l) + 1) / 2 + k.min(l)
}

/// One chunk's subproblems.
pub struct WeightedChunk<'a, T> {
    /// Each column's Q, with entry (k, l) at [`packed`]`(k, l)`.
    pub q: &'a [Vector<T>],
    pub c: &'a [Vector<T>],
    pub terms: ChunkTerms<'a, T>,
    /// For each variable, the size up to which its diagonal entry of Q is only rounding noise. The
    /// data then say nothing about that variable.
    pub noise: &'a [T],
    pub any_sign: bool,
    /// One where an entry may move. `None` if all may.
    pub free: Option<&'a [Vector<T>]>,
}

impl<T: Real> WeightedChunk<'_, T> {
    /// Row k of QX, without the penalty.
    #[inline(always)]
    fn fitted(&self, x: &[Vector<T>], k: usize) -> Vector<T> {
        let mut sum = Vector::zero();
        let (fours, rest) = x.as_chunks::<4>();
        // Each addition to a running sum is a store to memory, so four terms are added at a time.
        for (&[a, b, c, d], l) in fours.iter().zip((0..).step_by(4)) {
            let [i, j, m, n] = [packed(k, l), packed(k, l + 1), packed(k, l + 2), packed(k, l + 3)];
            sum += (self.q[i] * a + self.q[j] * b) + (self.q[m] * c + self.q[n] * d);
        }
        for (&x, l) in rest.iter().zip(4 * fours.len()..) {
            sum += self.q[packed(k, l)] * x;
        }
        sum
    }

    /// The squared projected gradient, and ⟨X, QX − 2C⟩.
    #[inline(always)]
    pub fn evaluate(&self, x: &[Vector<T>]) -> [f64; 2] {
        let [mut squares, mut fitted] = [Vector::zero(); 2];
        for k in 0..x.len() {
            let g = self.fitted(x, k) - self.c[k];
            fitted += x[k] * (g - self.c[k]);
            let g = g + self.terms.slope(x[k], k);
            let g = self.free.map_or(g, |free| g * free[k]);
            squares += if self.any_sign { g } else { g.projected_at(x[k]) }.squared();
        }
        [squares.sum(), fitted.sum()]
    }

    /// Solves the first `width` columns exactly, and returns the sum of their iteration counts.
    /// Columns that have the same Q, such as those without missing cells, are solved together.
    #[inline(never)]
    pub fn solve_exactly(
        &self,
        method: &mut dyn ColumnMethod,
        x: &mut [Vector<T>],
        width: usize,
        budget: &Budget,
    ) -> u64 {
        let (rank, mut open, mut iterations) = (x.len(), Vec::from_iter(0..width), 0);
        let ChunkTerms { linear, quadratic } = self.terms;
        while let Some(&first) = open.first() {
            let same = |&at: &usize| {
                at == first
                    || self
                        .q
                        .iter()
                        .chain(quadratic)
                        .chain(self.free.unwrap_or_default())
                        .all(|row| row.get(at) == row.get(first))
            };
            let group: Vec<usize>;
            (group, open) = open.into_iter().partition(same);
            let known = |k: usize| self.q[packed(k, k)].get(first) > self.noise[k];
            let mut q = Array2::from_shape_fn((rank, rank), |(k, l)| {
                let fitted =
                    if known(k) && known(l) { self.q[packed(k, l)].get(first).wide() } else { 0.0 };
                fitted + if k == l { quadratic[k].get(first).wide() } else { 0.0 }
            });
            let column = |&at: &usize| {
                let c = self
                    .c
                    .iter()
                    .zip(linear)
                    .map(|(c, linear)| (c.get(at) - linear.get(at)).wide());
                Column { c: c.collect(), x: x.iter().map(|x| x.get(at).wide()).collect() }
            };
            let mut columns: Vec<Column> = group.iter().map(column).collect();
            let is_free = |k: usize| self.free.is_none_or(|free| free[k].get(first) > T::zero());
            eliminate(&mut q, &mut columns, is_free);
            if self.any_sign {
                columns.iter_mut().for_each(|column| solve_signed(&q, column));
            } else {
                method.prepare(&q);
                iterations += method.solve_columns(&q, &mut columns, budget);
            }
            for (at, column) in group.into_iter().zip(columns) {
                (0..rank).filter(|&k| is_free(k)).for_each(|k| x[k].set(at, column.x[k]));
            }
        }
        iterations
    }

    /// Makes one sweep of coordinate descent, or with `multiply` one multiplicative update. Returns
    /// the squared move, weighted by the curvature so that the units of a line of V do not affect
    /// when sweeping ends.
    #[inline(always)]
    pub fn sweep(&self, x: &mut [Vector<T>], multiply: bool) -> f64 {
        let mut moved = Vector::zero();
        let mut new = Scratch::new(x.len());
        for k in 0..x.len() {
            let uphill = self.fitted(x, k) + self.terms.slope(x[k], k);
            let curvature = self.q[packed(k, k)] + self.terms.quadratic[k];
            let best = (curvature - self.noise[k])
                .if_positive(x[k] - (uphill - self.c[k]) / curvature, x[k]);
            new[k] = match (multiply, self.any_sign) {
                (true, _) => {
                    // A negative linear term pulls x upwards, so it belongs in the numerator.
                    let pull = (-self.terms.linear[k]).positive();
                    multiplied(x[k], self.c[k] + pull, uphill + pull)
                }
                (false, true) => best,
                (false, false) => best.positive(),
            };
            if let Some(free) = self.free {
                new[k] = free[k].if_positive(new[k], x[k]);
            }
            moved += (new[k] - x[k]).squared() * curvature.positive();
            if !multiply {
                x[k] = new[k];
            }
        }
        x.copy_from_slice(&new);
        moved.sum()
    }
}

fn solve_signed(q: &Array2<f64>, Column { c, x }: &mut Column) {
    let mut factor = Cholesky::new(q.nrows());
    factor.factorize(q, |_| true);
    factor.solve(c, x);
}
