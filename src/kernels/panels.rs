//! The layout in which the solvers hold H, Wᵀ and everything of their shape.

use ndarray::Array2;

use super::cores::parallel_chunks;
use super::line::{LANES, Line};
use super::real::Real;
use super::simd::vectorized;

/// A short, wide matrix cut into panels of [`LANES`] columns, each panel's rows side by side.
///
/// The columns of a subproblem are independent, so a panel can be solved whole in the L1 cache
/// with one column per SIMD lane. Lanes past the last column hold zeros, and must be kept so.
#[derive(Clone, Debug, PartialEq)]
pub struct Panels<T> {
    rows: usize,
    cols: usize,
    pub(super) lines: Vec<Line<T>>,
}

impl<T: Real> Panels<T> {
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { rows, cols, lines: bytemuck::zeroed_vec(rows * cols.div_ceil(LANES)) }
    }

    pub fn zeros_like(other: &Self) -> Self {
        Self::zeros(other.rows, other.cols)
    }

    /// Calls `cell` with every row and column, in an order that depends only on the shape.
    pub fn from_fn(rows: usize, cols: usize, mut cell: impl FnMut(usize, usize) -> f64) -> Self {
        let mut panels = Self::zeros(rows, cols);
        panels.update(|row, col, _| cell(row, col));
        panels
    }

    pub fn from_array(array: &Array2<f64>) -> Self {
        Self::from_fn(array.nrows(), array.ncols(), |row, col| array[[row, col]])
    }

    /// Replaces each cell with a function of its row, column and value.
    pub fn update(&mut self, mut cell: impl FnMut(usize, usize, f64) -> f64) {
        for (panel, lines) in self.lines.chunks_mut(self.rows).enumerate() {
            let first = panel * LANES;
            for (row, line) in lines.iter_mut().enumerate() {
                for (col, value) in (first..self.cols).zip(&mut line.0) {
                    *value = T::of(cell(row, col, value.wide()));
                }
            }
        }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    pub fn panel_count(&self) -> usize {
        self.cols.div_ceil(LANES)
    }

    #[inline(always)]
    pub fn panel(&self, index: usize) -> &[Line<T>] {
        &self.lines[index * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub fn get(&self, row: usize, col: usize) -> f64 {
        self.panel(col / LANES)[row].0[col % LANES].wide()
    }

    pub fn set(&mut self, row: usize, col: usize, value: f64) {
        self.lines[col / LANES * self.rows + row].0[col % LANES] = T::of(value);
    }

    pub fn cast<U: Real>(&self) -> Panels<U> {
        let mut cast = Panels::zeros(self.rows, self.cols);
        parallel_chunks(&mut cast.lines, self.rows, 8 * self.rows * self.cols, |panel, lines| {
            for (to, from) in lines.iter_mut().zip(self.panel(panel)) {
                *to = from.map(|value| U::of(value.wide()));
            }
        });
        cast
    }

    /// Every cell times `scale`: row after row, or else column after column.
    pub fn to_vec<U: Real>(&self, scale: f64, by_rows: bool) -> Vec<U> {
        let mut cells = bytemuck::zeroed_vec(self.rows * self.cols);
        let (cost, scaled) = (16 * cells.len(), |value: T| U::of(value.wide() * scale));
        if by_rows {
            parallel_chunks(&mut cells, self.cols, cost, |row, cells| {
                for (panel, cells) in cells.chunks_mut(LANES).enumerate() {
                    cells.copy_from_slice(&self.panel(panel)[row].map(scaled).0[..cells.len()]);
                }
            });
        } else {
            parallel_chunks(&mut cells, LANES * self.rows, cost, |panel, cells| {
                for (lane, cells) in cells.chunks_mut(self.rows).enumerate() {
                    cells
                        .iter_mut()
                        .zip(self.panel(panel))
                        .for_each(|(cell, line)| *cell = scaled(line.0[lane]));
                }
            });
        }
        cells
    }

    /// The largest magnitude of any cell.
    pub fn max_abs(&self) -> f64 {
        let larger = |a: T, b: T| if b.abs() > a { b.abs() } else { a };
        let lanes = self.lines.iter().fold(Line::zero(), |max, &line| max.with(line, larger));
        lanes.0.into_iter().fold(T::zero(), larger).wide()
    }

    /// For each row, the sum of `term` over its cells. `term` must take zero to zero.
    pub fn row_sums(&self, term: impl Fn(Line<T>) -> Line<T>) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows];
        // Short runs, so that `f32` loses little before the sums move to `f64`.
        vectorized!(|| for run in self.lines.chunks(16 * self.rows) {
            for (row, sum) in sums.iter_mut().enumerate() {
                let mut lanes = Line::zero();
                for &line in run[row..].iter().step_by(self.rows) {
                    lanes += term(line);
                }
                *sum += lanes.sum();
            }
        });
        sums
    }

    /// One in the lanes of this panel that hold columns, and zero in the rest.
    #[inline(always)]
    pub fn used_lanes(&self, panel: usize) -> Line<T> {
        let mut used = Line::zero();
        used.0[..LANES.min(self.cols - panel * LANES)].fill(T::one());
        used
    }
}
