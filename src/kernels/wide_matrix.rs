//! The layout in which the solvers hold H, Wᵀ and everything of their shape.

use std::ops::Range;

use ndarray::Array2;

use super::cores::{
    Disjoint, SMALLEST_TASK, parallel, parallel_chunks, parallel_map, parallel_vec, part, tasks_for,
};
use super::real::Real;
use super::sharing::{Sharing, sum_over};
use super::simd::vectorized;
use super::vector::{LANES, Vector};

/// A short, wide matrix, stored as panels of [`LANES`] columns. Each panel is contiguous, and has
/// one [`Vector`] for each row.
///
/// The columns of a subproblem are independent, so a panel can be solved whole in the L1 cache
/// with one column per SIMD lane. Lanes past the last column hold zeros, and must be kept so.
#[derive(Debug, PartialEq)]
pub struct WideMatrix<T> {
    rows: usize,
    cols: usize,
    /// The panels one after another.
    pub(super) vectors: Vec<Vector<T>>,
    /// Set if this is one process's part of a distributed matrix, whose other columns are held by
    /// other MPI processes.
    pub(super) sharing: Option<Sharing>,
}

impl<T: Copy + Send + Sync> Clone for WideMatrix<T> {
    fn clone(&self) -> Self {
        Self { vectors: parallel_vec(self.vectors.len(), |at| self.vectors[at]), ..*self }
    }
}

impl<T: Real> WideMatrix<T> {
    pub fn zeros(rows: usize, cols: usize) -> Self {
        let vectors = parallel_vec(rows * cols.div_ceil(LANES), |_| Vector::zero());
        Self { rows, cols, vectors, sharing: None }
    }

    pub fn zeros_like(other: &Self) -> Self {
        Self { sharing: other.sharing, ..Self::zeros(other.rows, other.cols) }
    }

    pub fn from_fn(rows: usize, cols: usize, cell: impl Fn(usize, usize) -> f64 + Sync) -> Self {
        let mut matrix = Self::zeros(rows, cols);
        matrix.update(|row, col, _| cell(row, col));
        matrix
    }

    pub fn from_array(array: &Array2<f64>) -> Self {
        Self::from_fn(array.nrows(), array.ncols(), |row, col| array[[row, col]])
    }

    /// Replaces each cell with a function of its row, column and value.
    #[track_caller]
    pub fn update(&mut self, cell: impl Fn(usize, usize, f64) -> f64 + Sync) {
        self.update_with(|_| (), |(), row, col, value| cell(row, col, value));
    }

    /// Like [`Self::update`], but `cell` also gets a mutable state, such as a random generator.
    /// `begin` makes the state for each panel from the number of cells in all the panels before it.
    /// Within a panel, the cells are updated row by row.
    #[track_caller]
    pub fn update_with<S>(
        &mut self,
        begin: impl Fn(usize) -> S + Sync,
        cell: impl Fn(&mut S, usize, usize, f64) -> f64 + Sync,
    ) {
        let Self { rows, cols, .. } = *self;
        parallel_chunks(&mut self.vectors, rows, 16 * rows * cols, |panel, vectors| {
            let (first, state) = (panel * LANES, &mut begin(panel * LANES * rows));
            for (row, vector) in vectors.iter_mut().enumerate() {
                for (col, value) in (first..cols).zip(&mut vector.0) {
                    *value = T::of(cell(state, row, col, value.wide()));
                }
            }
        });
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    pub(super) fn panel_count(&self) -> usize {
        self.cols.div_ceil(LANES)
    }

    /// The number of columns, including those that other MPI processes hold. Divide by this to turn
    /// a sum over the columns into a mean.
    pub fn all_cols(&self) -> usize {
        self.sharing.map_or(self.cols, |sharing| sharing.all_cols)
    }

    /// Turns sums over this process's columns into sums over the columns of all processes. If the
    /// matrix is not distributed, they are returned as they are.
    pub fn sum_over_group<const S: usize>(&self, mut sums: [f64; S]) -> [f64; S] {
        sum_over(self.sharing, &mut sums);
        sums
    }

    #[inline(always)]
    pub(super) fn panel(&self, index: usize) -> &[Vector<T>] {
        &self.vectors[index * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub fn get(&self, row: usize, col: usize) -> f64 {
        self.panel(col / LANES)[row].0[col % LANES].wide()
    }

    pub fn set(&mut self, row: usize, col: usize, value: f64) {
        self.vectors[col / LANES * self.rows + row].0[col % LANES] = T::of(value);
    }

    /// Returns a copy of the columns in `range`.
    pub fn columns(&self, range: Range<usize>) -> Self {
        let mut part = Self::zeros(self.rows, range.len());
        part.copy_columns(0..range.len(), self, range.start);
        part
    }

    /// Copies `part` into the columns from `first` on.
    pub fn set_columns(&mut self, first: usize, part: &Self) {
        self.copy_columns(first..first + part.cols, part, 0);
    }

    /// Fills the columns in `range` with those of `source` from `first` on. The two ranges may
    /// begin at different places within their panels.
    fn copy_columns(&mut self, range: Range<usize>, source: &Self, first: usize) {
        let (rows, left) = (self.rows, range.start / LANES);
        let vectors = &mut self.vectors[left * rows..range.end.div_ceil(LANES) * rows];
        parallel_chunks(vectors, rows, 8 * rows * range.len(), |panel, vectors| {
            let mut col = range.start.max((left + panel) * LANES);
            while col < range.end.min((left + panel + 1) * LANES) {
                let from = first + col - range.start;
                let count = (LANES - (col % LANES).max(from % LANES)).min(range.end - col);
                if count == LANES {
                    return vectors.copy_from_slice(source.panel(from / LANES));
                }
                for (vector, source) in vectors.iter_mut().zip(source.panel(from / LANES)) {
                    vector.0[col % LANES..][..count]
                        .copy_from_slice(&source.0[from % LANES..][..count]);
                }
                col += count;
            }
        });
    }

    pub fn cast<U: Real>(&self) -> WideMatrix<U> {
        let vectors = parallel_vec(
            self.vectors.len(),
            #[inline(always)]
            |at| self.vectors[at].map(|value| U::of(value.wide())),
        );
        WideMatrix { rows: self.rows, cols: self.cols, vectors, sharing: self.sharing }
    }

    /// Returns every cell times `scale`, in row-major order if `by_rows` and in column-major order
    /// otherwise.
    pub fn to_vec<U: Real>(&self, scale: f64, by_rows: bool) -> Vec<U> {
        let mut cells = parallel_vec(self.rows * self.cols, |_| U::zero());
        let (cost, scaled) = (16 * cells.len(), |value: T| U::of(value.wide() * scale));
        if by_rows {
            let (panels, cells) = (self.panel_count(), Disjoint::new(&mut cells));
            let tasks = tasks_for(cost, SMALLEST_TASK).min(panels);
            parallel(tasks, cost, &|task| {
                for panel in part(panels, tasks, task) {
                    let (first, used) = (panel * LANES, LANES.min(self.cols - panel * LANES));
                    for (vector, at) in self.panel(panel).iter().zip((first..).step_by(self.cols)) {
                        // SAFETY: these columns belong to one task.
                        unsafe { cells.part(at..at + used) }
                            .copy_from_slice(&vector.map(scaled).0[..used]);
                    }
                }
            });
        } else {
            parallel_chunks(&mut cells, LANES * self.rows, cost, |panel, cells| {
                for (lane, cells) in cells.chunks_mut(self.rows).enumerate() {
                    cells
                        .iter_mut()
                        .zip(self.panel(panel))
                        .for_each(|(cell, vector)| *cell = scaled(vector.0[lane]));
                }
            });
        }
        cells
    }

    /// The largest magnitude of any cell.
    pub fn max_abs(&self) -> f64 {
        let larger = |a: T, b: T| if b.abs() > a { b.abs() } else { a };
        let cost = 4 * LANES * self.vectors.len();
        let tasks = tasks_for(cost, SMALLEST_TASK);
        let parts = parallel_map(tasks, cost, |task| {
            let vectors = &self.vectors[part(self.vectors.len(), tasks, task)];
            let lanes = vectorized!(|| {
                let mut max = Vector::zero();
                for &vector in vectors {
                    max = max.with(vector, larger);
                    std::hint::black_box(&mut max);
                }
                max
            });
            lanes.0.into_iter().fold(T::zero(), larger)
        });
        let own = parts.iter().copied().fold(T::zero(), larger).wide();
        self.sharing.map_or(own, |sharing| sharing.group.greatest(own))
    }

    /// For each row, the sum of `term` over its cells. `term` must map zero to zero, since it is
    /// applied to the padding too.
    #[track_caller]
    pub fn row_sums(&self, term: impl Fn(Vector<T>) -> Vector<T> + Sync) -> Vec<f64> {
        // Only 16 panels are summed in working precision at a time, so that `f32` loses little
        // before the sums move to `f64`.
        let (rows, run) = (self.rows, 16 * self.rows);
        let mut partial = vec![0.0; self.vectors.len().div_ceil(run) * rows];
        parallel_chunks(&mut partial, rows, 4 * rows * self.cols, |index, sums| {
            let vectors = &self.vectors[index * run..self.vectors.len().min((index + 1) * run)];
            vectorized!(|| for (row, sum) in sums.iter_mut().enumerate() {
                let mut lanes = Vector::zero();
                for &vector in vectors[row..].iter().step_by(rows) {
                    lanes += term(vector);
                }
                *sum = lanes.sum();
            });
        });
        let mut sums: Vec<f64> =
            (0..rows).map(|row| partial[row..].iter().step_by(rows).sum()).collect();
        sum_over(self.sharing, &mut sums);
        sums
    }

    /// A vector with ones in the lanes of this panel that hold columns, and zeros in the padding.
    #[inline(always)]
    pub(super) fn used_lanes(&self, panel: usize) -> Vector<T> {
        let mut used = Vector::zero();
        used.0[..LANES.min(self.cols - panel * LANES)].fill(T::one());
        used
    }
}
