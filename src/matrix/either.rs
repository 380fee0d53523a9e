//! A matrix that is dense or sparse.

use std::borrow::Cow;

use super::dense::Dense;
use super::sparse::Sparse;
use super::values::Values;

#[derive(Clone, Debug, PartialEq)]
pub enum Matrix {
    Dense(Dense),
    Sparse(Sparse),
}

impl Matrix {
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(dense) => (dense.rows, dense.cols),
            Self::Sparse(sparse) => (sparse.rows(), sparse.cols),
        }
    }

    pub fn get(&self, row: usize, col: usize) -> f64 {
        self.position(row, col).map_or(0.0, |at| self.values().get(at))
    }

    /// Does nothing to a cell that a sparse matrix does not list.
    pub fn set(&mut self, row: usize, col: usize, value: f64) {
        if let Some(at) = self.position(row, col) {
            self.values_mut().set(at, value);
        }
    }

    /// Where a cell is among [`Self::values`].
    fn position(&self, row: usize, col: usize) -> Option<usize> {
        match self {
            Self::Dense(dense) => Some(row * dense.cols + col),
            Self::Sparse(sparse) => {
                let span = sparse.span(row);
                Some(span.start + sparse.indices[span].binary_search(&(col as u32)).ok()?)
            }
        }
    }

    /// The row and the column of one of [`Self::values`].
    pub fn cell_at(&self, at: usize) -> (usize, usize) {
        match self {
            Self::Dense(dense) => (at / dense.cols, at % dense.cols),
            Self::Sparse(sparse) => (
                sparse.starts.partition_point(|&start| start <= at) - 1,
                sparse.indices[at] as usize,
            ),
        }
    }

    /// These rows, which may repeat.
    pub fn with_rows(&self, rows: &[usize]) -> Self {
        match self {
            Self::Dense(Dense { cols, values, .. }) => {
                let places = rows.iter().flat_map(|row| row * cols..(row + 1) * cols);
                Self::Dense(Dense::new(rows.len(), *cols, values.picked(places)))
            }
            Self::Sparse(sparse) => {
                let (places, mut starts) = (rows.iter().flat_map(|&row| sparse.span(row)), vec![0]);
                rows.iter().for_each(|&row| {
                    starts.push(starts[starts.len() - 1] + sparse.span(row).len())
                });
                let indices = places.clone().map(|at| sparse.indices[at]).collect();
                Self::Sparse(Sparse {
                    cols: sparse.cols,
                    starts,
                    indices,
                    values: sparse.values.picked(places),
                })
            }
        }
    }

    /// These columns, which may repeat.
    pub fn with_cols(&self, cols: &[usize]) -> Self {
        match self {
            Self::Dense(dense) => {
                let places = (0..dense.rows)
                    .flat_map(|row| cols.iter().map(move |col| row * dense.cols + col));
                Self::Dense(Dense::new(dense.rows, cols.len(), dense.values.picked(places)))
            }
            Self::Sparse(_) => self.transposed().with_rows(cols).transposed(),
        }
    }

    /// The row, column and value of each of [`Self::values`].
    pub fn entries(&self) -> Box<dyn Iterator<Item = (usize, usize, f64)> + '_> {
        let rows = 0..self.shape().0;
        match self {
            Self::Dense(dense) => {
                Box::new(rows.flat_map(move |i| {
                    dense.row(i).enumerate().map(move |(j, value)| (i, j, value))
                }))
            }
            Self::Sparse(sparse) => {
                Box::new(rows.flat_map(move |i| sparse.row(i).map(move |(j, value)| (i, j, value))))
            }
        }
    }

    /// With a function of the row, column and value in place of each of [`Self::values`].
    pub fn map(&self, cell: impl Fn(usize, usize, f64) -> f64) -> Self {
        let mut mapped = match self {
            Self::Dense(dense) => Self::Dense(Dense::from_fn(dense.rows, dense.cols, |i, j| {
                cell(i, j, dense.get(i, j))
            })),
            Self::Sparse(_) => {
                let entries = self.entries().map(|(i, j, value)| (i, j, cell(i, j, value)));
                Self::Sparse(Sparse::from_entries(self.shape(), entries))
            }
        };
        mapped.values_mut().narrow();
        mapped
    }

    /// Every cell of a dense matrix, or the stored entries of a sparse one.
    pub fn values(&self) -> &Values {
        match self {
            Self::Dense(dense) => &dense.values,
            Self::Sparse(sparse) => &sparse.values,
        }
    }

    /// What the numbers take in memory.
    pub fn bytes(&self) -> u64 {
        let structure = match self {
            Self::Dense(_) => 0,
            Self::Sparse(sparse) => {
                size_of_val(&sparse.starts[..]) + size_of_val(&sparse.indices[..])
            }
        };
        (structure + self.values().len() * self.values().width()) as u64
    }

    /// Its place and its value.
    pub fn first_negative(&self) -> Option<String> {
        let (row, col, value) = self.entries().find(|entry| entry.2 < 0.0)?;
        Some(format!("{}: {value:?}", cell_place(row, col)))
    }

    pub fn values_mut(&mut self) -> &mut Values {
        match self {
            Self::Dense(dense) => &mut dense.values,
            Self::Sparse(sparse) => &mut sparse.values,
        }
    }

    pub fn as_dense(&self) -> Cow<'_, Dense> {
        match self {
            Self::Dense(dense) => Cow::Borrowed(dense),
            Self::Sparse(sparse) => Cow::Owned(sparse.to_dense()),
        }
    }

    pub fn into_dense(self) -> Dense {
        match self {
            Self::Dense(dense) => dense,
            Self::Sparse(sparse) => sparse.to_dense(),
        }
    }

    pub fn transposed(&self) -> Self {
        match self {
            Self::Dense(dense) => Self::Dense(dense.transposed()),
            Self::Sparse(sparse) => Self::Sparse(sparse.transposed()),
        }
    }

    /// The indices of the rows, and of the columns, that hold only zeros and missing cells.
    pub fn empty_lines(&self) -> (Vec<usize>, Vec<usize>) {
        let ((rows, cols), is_empty) = (self.shape(), |cell: f64| cell == 0.0 || cell.is_nan());
        match self {
            Self::Dense(dense) => {
                let mut empty_cols: Vec<usize> = (0..cols).collect();
                for row in 0..rows {
                    empty_cols.retain(|&col| is_empty(dense.get(row, col)));
                }
                let empty_rows = (0..rows).filter(|&row| dense.row(row).all(is_empty));
                (empty_rows.collect(), empty_cols)
            }
            Self::Sparse(sparse) => {
                let mut used = vec![false; cols];
                for &col in &sparse.indices {
                    used[col as usize] = true;
                }
                (
                    (0..rows).filter(|&row| sparse.span(row).is_empty()).collect(),
                    (0..cols).filter(|&col| !used[col]).collect(),
                )
            }
        }
    }
}

/// A place for people, from indices that count from zero.
pub fn cell_place(row: usize, col: usize) -> String {
    format!("row {}, column {}", row + 1, col + 1)
}
