//! Operations on the columns of a factor, which belong to the rows or the columns of V.

use super::chunk::{chunk_pass, for_chunks};
use super::real::Real;
use super::scratch::Scratch;
use super::tile::multiply_chunk;
use super::vector::LANES;
use super::wide_matrix::WideMatrix;

impl<T: Real> WideMatrix<T> {
    /// Builds a matrix from its columns. `column` gives the nonzero entries of one column as pairs
    /// of row and value, and is called on all cores. One call costs about `cost` multiply-adds.
    pub fn from_columns<C: IntoIterator<Item = (usize, f64)>>(
        (rows, cols): (usize, usize),
        cost: usize,
        column: impl Fn(usize) -> C + Sync,
    ) -> Self {
        let mut matrix = Self::zeros(rows, cols);
        chunk_pass([&mut matrix], cols, cost, |chunk, [x]| {
            for at in 0..chunk.width() {
                for (row, value) in column(chunk.first_column() + at) {
                    x[row].set(at, value);
                }
            }
            []
        });
        matrix
    }

    /// Returns a matrix with `cols` columns, in which column `places[i]` is this matrix's column i
    /// and all others are zero. `places` must be in ascending order.
    pub fn spread_over(&self, places: &[usize], cols: usize) -> Self {
        let mut whole = Self::zeros(self.rows(), cols);
        for_chunks!([&mut whole], cols, 8 * self.rows(), |chunk, [whole]| {
            let (left, right) = (chunk.first_column(), chunk.first_column() + chunk.width());
            let first = places.partition_point(|&place| place < left);
            for at in (first..places.len()).take_while(|&at| places[at] < right) {
                for (to, from) in whole.iter_mut().zip(self.panel(at / LANES)) {
                    to.0[places[at] - left] = from.0[at % LANES];
                }
            }
            []
        });
        whole
    }

    /// Returns a matrix of one row that holds, for each column, the sum of the squares of its first
    /// `rows` entries.
    pub fn column_squares(&self, rows: usize) -> Self {
        let mut sums = Self::zeros(1, self.cols());
        for_chunks!([&mut sums], self.cols(), 4 * rows, |chunk, [sums]| {
            for row in &chunk.of(self)[..rows] {
                sums[0] += row.squared();
            }
            []
        });
        sums
    }

    /// Returns a matrix of one row that holds xᵀQx for each column x.
    pub fn column_quadratic_forms(&self, q: &Self) -> Self {
        let (rows, mut forms) = (self.rows(), Self::zeros(1, self.cols()));
        for_chunks!([&mut forms], self.cols(), rows * (rows + 8), |chunk, [forms]| {
            let mut qx = Scratch::new(rows);
            multiply_chunk(q, chunk.of(self), &mut qx);
            for (&x, &qx) in chunk.of(self).iter().zip(&*qx) {
                forms[0] += x * qx;
            }
            []
        });
        forms
    }
}
