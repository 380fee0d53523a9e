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
    pub fn into_matrix(self, shape: (usize, usize)) -> Result<Matrix, ReadError> {
        let by_rows = self.by_rows;
        if self.offsets.len() != 1 + if by_rows { shape.0 } else { shape.1 } {
            return Err(mismatch());
        }
        let sparse = self.into_lines(0, shape)?;
        Ok(Matrix::Sparse(if by_rows { sparse } else { sparse.transposed() }))
    }

    /// Converts arrays that hold only a range of the matrix's rows (CSR) or columns (CSC),
    /// beginning at line `first`. Those lines become the rows of the result.
    pub fn into_lines(
        self,
        first: usize,
        (rows, cols): (usize, usize),
    ) -> Result<Sparse, ReadError> {
        let Self { by_rows, offsets, indices, values } = self;
        let (lines, length) = (offsets.len() - 1, if by_rows { cols } else { rows });
        let starts: Vec<usize> = offsets.into_iter().map(|offset| offset as usize).collect();
        let sound = starts.is_sorted() && (starts[0], starts[lines]) == (0, values.len());
        if !sound || indices.len() != values.len() {
            return Err(mismatch());
        }
        let is_faultless = indices.iter().max().is_none_or(|&index| (index as usize) < length)
            && values.iter().fold(true, |all, value| all & value.is_finite());
        for line in (0..lines).filter(|_| !is_faultless) {
            for at in starts[line]..starts[line + 1] {
                let index = indices[at] as usize;
                let place = || {
                    if by_rows {
                        cell_place(first + line, index)
                    } else {
                        cell_place(index, first + line)
                    }
                };
                if index >= length {
                    return Err(outside(place(), rows, cols));
                }
                check_entry(values[at], place)?;
            }
        }
        Ok(Sparse::from_unsorted_rows(length, starts, indices, values))
    }
}

pub fn mismatch() -> ReadError {
    ReadError::malformed("indptr does not match the shape, the indices and the data")
}

fn outside(place: String, rows: usize, cols: usize) -> ReadError {
    ReadError::malformed(format!("there is an entry at {place}, outside the shape {rows}×{cols}"))
}

/// An index that `u32` cannot hold becomes its largest value, which is outside every matrix.
pub fn narrow_index(index: i64) -> u32 {
    u32::try_from(index).unwrap_or(u32::MAX)
}

pub fn coordinates(
    shape: (usize, usize),
    rows: Vec<u32>,
    cols: Vec<u32>,
    values: Vec<f64>,
) -> Result<Matrix, ReadError> {
    check_coordinates(shape, &rows, &cols, &values)?;
    Ok(Matrix::Sparse(Triplets { rows, cols, values }.into_sparse(shape.0, shape.1)))
}

pub fn check_coordinates(
    (height, width): (usize, usize),
    rows: &[u32],
    cols: &[u32],
    values: &[f64],
) -> Result<(), ReadError> {
    if rows.len() != values.len() || cols.len() != values.len() {
        return Err(ReadError::malformed("the indices and the data differ in length"));
    }
    for ((&row, &col), &value) in rows.iter().zip(cols).zip(values) {
        let place = || cell_place(row as usize, col as usize);
        if row as usize >= height || col as usize >= width {
            return Err(outside(place(), height, width));
        }
        check_entry(value, place)?;
    }
    Ok(())
}
