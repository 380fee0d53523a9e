//! The matrices that are passed to a fit.

use ndarray::{ArrayBase, Data, Ix2};

use super::error::Error;
use crate::factorize::Role;
use crate::jobs::{Code, Matrices};
use crate::matrix::{Dense, Labelled, MAX_DIMENSION, Matrix, Sparse, cell_place};

/// A dense or a sparse matrix, in which NaN is a missing cell. Any two-dimensional array converts
/// into one. The conversion never fails: if the matrix is invalid, the fit returns the error.
#[derive(Clone, Debug)]
pub struct Input(Result<Matrices, Error>);

impl Input {
    /// Makes a sparse matrix from (row, column, value) triples, in any order. Repeated entries are
    /// summed. The fit keeps the matrix sparse.
    pub fn sparse(
        shape @ (rows, cols): (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, impl Into<f64>)>,
    ) -> Self {
        let refused = |problem| Self(Err(Error::new(Code::InvalidMatrix, problem)));
        if rows.max(cols) > MAX_DIMENSION {
            return refused(format!(
                "the matrix is {rows}×{cols}; the limit is {MAX_DIMENSION} each way"
            ));
        }
        let mut outside = None;
        let within = entries.into_iter().map_while(|(row, col, value)| {
            outside = (row >= rows || col >= cols).then_some((row, col));
            outside.is_none().then(|| (row, col, value.into()))
        });
        let sparse = Sparse::from_entries(shape, within);
        match outside {
            Some(cell) => refused(format!(
                "the entry at {cell:?}, counted from 0, lies outside a {rows}×{cols} matrix"
            )),
            None => Self::of(Matrix::Sparse(sparse)),
        }
    }

    fn of(mut matrix: Matrix) -> Self {
        let values = matrix.values();
        if let Some(at) = (0..values.len()).find(|&at| values.get(at).is_infinite()) {
            let (row, col) = matrix.cell_at(at);
            let problem = format!("{}: the value is infinite", cell_place(row, col));
            return Self(Err(Error::new(Code::InvalidCell, problem)));
        }
        matrix.values_mut().narrow();
        Self(Ok([(Role::Matrix, Labelled::from(matrix))].into()))
    }

    /// Adds a weight for each cell.
    #[must_use]
    pub fn weights(self, weights: impl Into<Self>) -> Self {
        self.with(Role::Weights, weights.into())
    }

    /// Adds an uncertainty U for each cell, which gives the cell the weight 1/U².
    #[must_use]
    pub fn uncertainty(self, uncertainty: impl Into<Self>) -> Self {
        self.with(Role::Uncertainty, uncertainty.into())
    }

    pub(super) fn with(self, role: Role, other: Self) -> Self {
        Self(self.0.and_then(|mut matrices| {
            let named = |error: Error| Error::new(error.code(), format!("{role}: {error}"));
            matrices
                .extend(other.0.map_err(named)?.remove(&Role::Matrix).map(|other| (role, other)));
            Ok(matrices)
        }))
    }

    pub(super) fn into_matrices(self) -> Result<Matrices, Error> {
        self.0
    }
}

impl<S: Data<Elem: Copy + Into<f64>>> From<&ArrayBase<S, Ix2>> for Input {
    fn from(array: &ArrayBase<S, Ix2>) -> Self {
        let values = Vec::from_iter(array.iter().map(|&value| value.into()));
        Self::of(Matrix::Dense(Dense::new(array.nrows(), array.ncols(), values)))
    }
}

impl<S: Data<Elem: Copy + Into<f64>>> From<ArrayBase<S, Ix2>> for Input {
    fn from(array: ArrayBase<S, Ix2>) -> Self {
        Self::from(&array)
    }
}
