//! A matrix with all its cells.

use super::values::Values;

/// A row-major matrix. NaN marks a missing cell.
#[derive(Clone, Debug, PartialEq)]
pub struct Dense {
    pub rows: usize,
    pub cols: usize,
    pub values: Values,
}

impl Dense {
    pub fn new(rows: usize, cols: usize, values: impl Into<Values>) -> Self {
        let values = values.into();
        assert_eq!(values.len(), rows * cols);
        Self { rows, cols, values }
    }

    pub fn from_fn(rows: usize, cols: usize, mut cell: impl FnMut(usize, usize) -> f64) -> Self {
        let values: Vec<f64> = (0..rows * cols).map(|at| cell(at / cols, at % cols)).collect();
        Self::new(rows, cols, values)
    }

    pub fn get(&self, row: usize, col: usize) -> f64 {
        self.values.get(row * self.cols + col)
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = f64> {
        (0..self.cols).map(move |col| self.get(row, col))
    }
}
