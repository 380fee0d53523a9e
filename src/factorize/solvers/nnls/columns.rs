//! Support for methods that need a matrix of their own for each column, such as a factorization.
//! They get the columns of one chunk at a time, as plain `f64` arrays.

use ndarray::Array2;

use super::{Budget, Nnls};
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, WideMatrix, chunk_pass};

pub trait ColumnMethod: Sync {
    /// Called whenever Q may have changed.
    fn prepare(&mut self, _q: &Array2<f64>) {}

    /// Solves some columns, and returns the sum of their iteration counts.
    fn solve_columns(&self, q: &Array2<f64>, columns: &mut [Column], budget: &Budget) -> u64;
}

/// One column's problem: minimise ½xᵀQx − cᵀx over x ≥ 0.
pub struct Column {
    pub c: Vec<f64>,
    pub x: Vec<f64>,
}

/// Removes the variables that are not free from the problems, by holding them at their current
/// values and moving their terms into c. The reduced problems give zero for those variables, so the
/// caller must not copy them from the solution.
pub fn eliminate(q: &mut Array2<f64>, columns: &mut [Column], is_free: impl Fn(usize) -> bool) {
    for k in (0..q.nrows()).filter(|&k| !is_free(k)) {
        for Column { c, x } in &mut *columns {
            c.iter_mut().zip(q.row(k)).for_each(|(c, q)| *c -= q * x[k]);
            (c[k], x[k]) = (0.0, 0.0);
        }
        let own = q[[k, k]];
        q.row_mut(k).fill(0.0);
        q.column_mut(k).fill(0.0);
        q[[k, k]] = own;
    }
}

impl Column {
    /// `g` = Qx − c. Returns the projected gradient norm.
    pub fn gradient(&self, q: &Array2<f64>, g: &mut [f64]) -> f64 {
        let mut squares = 0.0;
        for (i, g) in g.iter_mut().enumerate() {
            *g = dot(row(q, i), &self.x) - self.c[i];
            squares += if self.x[i] > 0.0 || *g < 0.0 { *g * *g } else { 0.0 };
        }
        squares.sqrt()
    }
}

pub fn row(matrix: &Array2<f64>, index: usize) -> &[f64] {
    matrix.row(index).to_slice().expect("matrices here are row-major")
}

/// The inner product over the length of `a`.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_fours, a_rest), (b_fours, b_rest)) =
        (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        sums = std::array::from_fn(|at| sums[at] + a[at] * b[at]);
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// Makes a subproblem solver of a [`ColumnMethod`].
pub struct InColumns(pub Box<dyn ColumnMethod>);

impl<T: Real> Nnls<T> for InColumns {
    fn solve(&mut self, sub: &Subproblem<T>, x: &mut WideMatrix<T>, budget: &Budget) -> u64 {
        if budget.is_met_by(sub, x) {
            return 0;
        }
        self.0.prepare(&sub.q);
        solve_open_columns(&*self.0, sub, x, |_| true, budget)
    }
}

/// Solves the columns for which `is_open` is true, with a `method` that has been prepared for Q.
/// Returns the mean number of iterations, in which each other column counts as one.
pub(super) fn solve_open_columns<T: Real>(
    method: &dyn ColumnMethod,
    sub: &Subproblem<T>,
    x: &mut WideMatrix<T>,
    is_open: impl Fn(usize) -> bool + Sync,
    budget: &Budget,
) -> u64 {
    let (cols, all_cols) = (x.cols(), x.all_cols());
    let budget = budget.shared_by(all_cols);
    let [total] = chunk_pass([x], cols, 200 * sub.cost(), |chunk, [x]| {
        let used = chunk.width();
        let open = Vec::from_iter((0..used).filter(|at| is_open(chunk.first_column() + at)));
        if open.is_empty() {
            return [used as f64];
        }
        let column = |&at: &usize| Column {
            c: chunk.of(&sub.c).iter().map(|row| row.get(at).wide()).collect(),
            x: x.iter().map(|row| row.get(at).wide()).collect(),
        };
        let mut columns = Vec::from_iter(open.iter().map(column));
        let iterations = method.solve_columns(&sub.q, &mut columns, &budget);
        for (&at, column) in open.iter().zip(columns) {
            x.iter_mut().zip(column.x).for_each(|(row, value)| row.set(at, value));
        }
        [iterations as f64 + (used - open.len()) as f64]
    });
    (total as u64).div_ceil(all_cols as u64)
}
