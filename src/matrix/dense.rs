//! A matrix with all its cells.

use super::values::{Values, with_values};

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

    pub fn transposed(&self) -> Self {
        const STRIP: usize = 16;
        let &Self { rows, cols, .. } = self;
        with_values!(&self.values, values => {
            let mut moved = vec![0.0; values.len()];
            // A strip of rows fills whole cache lines of the result.
            for top in (0..rows).step_by(STRIP) {
                for col in 0..cols {
                    for row in top..rows.min(top + STRIP) {
                        moved[col * rows + row] = values[row * cols + col];
                    }
                }
            }
            Self::new(cols, rows, moved)
        })
    }

    pub fn get(&self, row: usize, col: usize) -> f64 {
        self.values.get(row * self.cols + col)
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = f64> {
        (0..self.cols).map(move |col| self.get(row, col))
    }
}
