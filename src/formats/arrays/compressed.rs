//! The three arrays of a CSR, CSC or COO matrix, as several formats store them.

use crate::formats::common::{ReadError, check_entry};
use crate::matrix::{Matrix, Sparse, Triplets, cell_place};

pub struct Compressed {
    pub by_rows: bool,
    /// Where each row, or column, begins among the entries.
    pub offsets: Vec<u32>,
    pub indices: Vec<u32>,
    pub values: Vec<f64>,
}

impl Compressed {
    pub fn into_matrix(self, (rows, cols): (usize, usize)) -> Result<Matrix, ReadError> {
        let Self { by_rows, offsets, indices, values } = self;
        let (lines, length) = if by_rows { (rows, cols) } else { (cols, rows) };
        let starts: Vec<usize> = offsets.into_iter().map(|offset| offset as usize).collect();
        let sound = starts.len() == lines + 1
            && starts.is_sorted()
            && (starts[0], starts[lines]) == (0, values.len());
        if !sound || indices.len() != values.len() {
            return Err(ReadError::malformed(
                "indptr does not match the shape, the indices and the data",
            ));
        }
        let is_faultless = indices.iter().max().is_none_or(|&index| (index as usize) < length)
            && values.iter().fold(true, |all, value| all & value.is_finite());
        for line in (0..lines).filter(|_| !is_faultless) {
            for at in starts[line]..starts[line + 1] {
                let index = indices[at] as usize;
                let place =
                    || if by_rows { cell_place(line, index) } else { cell_place(index, line) };
                if index >= length {
                    return Err(outside(place(), rows, cols));
                }
                check_entry(values[at], place)?;
            }
        }
        let sparse = Sparse::tidied(length, starts, indices, values);
        Ok(Matrix::Sparse(if by_rows { sparse } else { sparse.transposed() }))
    }
}

fn outside(place: String, rows: usize, cols: usize) -> ReadError {
    ReadError::malformed(format!("there is an entry at {place}, outside the shape {rows}×{cols}"))
}

/// An index that `u32` cannot hold becomes its largest value, which is outside every matrix.
pub fn narrow_index(index: i64) -> u32 {
    u32::try_from(index).unwrap_or(u32::MAX)
}

pub fn coordinates(
    (height, width): (usize, usize),
    rows: Vec<u32>,
    cols: Vec<u32>,
    values: Vec<f64>,
) -> Result<Matrix, ReadError> {
    if rows.len() != values.len() || cols.len() != values.len() {
        return Err(ReadError::malformed("the indices and the data differ in length"));
    }
    for ((&row, &col), &value) in rows.iter().zip(&cols).zip(&values) {
        let place = || cell_place(row as usize, col as usize);
        if row as usize >= height || col as usize >= width {
            return Err(outside(place(), height, width));
        }
        check_entry(value, place)?;
    }
    Ok(Matrix::Sparse(Triplets { rows, cols, values }.into_sparse(height, width)))
}
