//! Operations on the rows of a factor, which are its components.

use super::chunk::for_chunks;
use super::real::Real;
use super::vector::Vector;
use super::wide_matrix::WideMatrix;

impl<T: Real> WideMatrix<T> {
    /// Replaces the entries of each row by a function of the row's number and the entries. The
    /// function is applied to the padding too, so the result must not be summed over its columns
    /// unless the function maps zero to zero.
    #[track_caller]
    pub fn update_rows(&mut self, f: impl Fn(usize, Vector<T>) -> Vector<T> + Sync) {
        let (cols, cost) = (self.cols(), 8 * self.rows());
        for_chunks!([self], cols, cost, |_, [x]| {
            x.iter_mut().enumerate().for_each(|(row, x)| *x = f(row, *x));
            []
        });
    }

    pub fn subtract_from_rows(&mut self, amounts: &[f64]) {
        let cols = self.cols();
        for_chunks!([self], cols, 8 * amounts.len(), |chunk, [x]| {
            let ones = chunk.ones();
            for (x, &amount) in x.iter_mut().zip(amounts) {
                *x = *x - ones * T::of(amount);
            }
            []
        });
    }

    /// Each row becomes `own` times itself, plus `shared` times the sum of all the rows.
    pub fn mix_rows(&mut self, own: T, shared: T) {
        let (cols, cost) = (self.cols(), 8 * self.rows());
        for_chunks!([self], cols, cost, |_, [x]| {
            let shared = x.iter().fold(Vector::zero(), |sum, &row| sum + row) * shared;
            x.iter_mut().for_each(|row| *row = *row * own + shared);
            []
        });
    }

    /// Returns the rows reordered and scaled: row i of the result is row k = `order[i]` times
    /// `multipliers[k]`.
    pub fn reordered_rows(&self, order: &[usize], multipliers: &[T]) -> Self {
        let mut reordered = Self::zeros_like(self);
        for_chunks!([&mut reordered], self.cols(), 8 * self.rows(), |chunk, [to]| {
            for (to, &k) in to.iter_mut().zip(order) {
                *to = chunk.of(self)[k] * multipliers[k];
            }
            []
        });
        reordered
    }

    /// The inner product of this matrix's `row` with the first row of `other`, over the columns
    /// that this process holds.
    pub fn row_dot(&self, row: usize, other: &Self) -> f64 {
        (0..self.panel_count())
            .map(|panel| (self.panel(panel)[row] * other.panel(panel)[0]).sum())
            .sum()
    }
}
