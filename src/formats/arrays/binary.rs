//! Runs of binary numbers, as `.npy` and `.mat` files hold them.

use std::io::Read;

use super::compressed::narrow_index;
use crate::formats::common::{ReadError, check_cell, check_shape};
use crate::matrix::{Dense, Matrix, Values, cell_place};

/// A header's count is trusted once this many numbers have been read. Memory is then allocated for
/// the rest at once.
const TRUSTED_AFTER: usize = 1 << 20;
const BATCH: usize = 8192;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Unsigned,
    Signed,
    Float,
}

/// A run of numbers that has yet to be read. Memory grows as they are read, so that a false count
/// in a header cannot cause a huge allocation.
pub struct Numbers<R> {
    pub source: R,
    pub kind: Kind,
    /// The size of one number, in bytes.
    pub size: u64,
    pub big_endian: bool,
    pub count: u64,
}

impl<R: Read> Numbers<R> {
    pub fn values(self) -> Result<Values, ReadError> {
        macro_rules! decode {
            ($stored:ty as $held:ty) => {
                self.decode(|bytes| <$stored>::from_le_bytes(bytes) as $held)?.into()
            };
        }
        Ok(match (self.kind, self.size) {
            (Kind::Unsigned, 1) => decode!(u8 as f32),
            (Kind::Unsigned, 2) => decode!(u16 as f32),
            (Kind::Unsigned, 4) => decode!(u32 as f64),
            (Kind::Unsigned, 8) => decode!(u64 as f64),
            (Kind::Signed, 1) => decode!(i8 as f32),
            (Kind::Signed, 2) => decode!(i16 as f32),
            (Kind::Signed, 4) => decode!(i32 as f64),
            (Kind::Signed, 8) => decode!(i64 as f64),
            (Kind::Float, 2) => {
                self.decode(|bytes| half::f16::from_le_bytes(bytes).to_f32())?.into()
            }
            (Kind::Float, 4) => self.decode(f32::from_le_bytes)?.into(),
            (Kind::Float, 8) => self.decode(f64::from_le_bytes)?.into(),
            // NumPy's long double is laid out differently on x86 and on ARM, and a file does not
            // say which.
            (_, size) => {
                return Err(ReadError::malformed(format!(
                    "numbers of {size} bytes are not portable; save them as 64-bit floats"
                )));
            }
        })
    }

    pub fn indices(self) -> Result<Vec<u32>, ReadError> {
        match (self.kind, self.size) {
            (Kind::Signed, 4) => {
                self.decode(|bytes| narrow_index(i32::from_le_bytes(bytes).into()))
            }
            (Kind::Signed, 8) => self.decode(|bytes| narrow_index(i64::from_le_bytes(bytes))),
            _ => Ok(self
                .values()?
                .into_f64()
                .into_iter()
                .map(|index| narrow_index(index as i64))
                .collect()),
        }
    }

    fn decode<const SIZE: usize, N>(
        mut self,
        number: impl Fn([u8; SIZE]) -> N,
    ) -> Result<Vec<N>, ReadError> {
        let mut left = self.count;
        let (mut numbers, mut buffer) =
            (Vec::new(), vec![[0; SIZE]; left.min(BATCH as u64) as usize]);
        while left > 0 {
            let batch = &mut buffer[..left.min(BATCH as u64) as usize];
            self.source.read_exact(batch.as_flattened_mut())?;
            if self.big_endian {
                batch.iter_mut().for_each(|bytes| bytes.reverse());
            }
            numbers.extend(batch.iter().map(|&bytes| number(bytes)));
            left -= batch.len() as u64;
            // Growing by doubling would copy all the numbers, and briefly need half as much memory
            // again.
            if numbers.len() == TRUSTED_AFTER {
                let _ = numbers.try_reserve_exact(left.min(1000 * TRUSTED_AFTER as u64) as usize);
            }
        }
        Ok(numbers)
    }
}

/// Builds a dense matrix from its cells, which are row-major if `by_rows` and otherwise
/// column-major.
pub fn dense(
    shape: &[u64],
    by_rows: bool,
    cells: impl FnOnce() -> Result<Values, ReadError>,
) -> Result<Matrix, ReadError> {
    let &[rows, cols] = shape else {
        return Err(ReadError::malformed(format!(
            "the array has shape {shape:?}; reshape it to two dimensions, or three for images"
        )));
    };
    let ((rows, cols), cells) = (check_shape(rows, cols)?, cells()?);
    if cells.len() != rows * cols {
        return Err(ReadError::malformed(format!(
            "a {rows}×{cols} array holds {} numbers",
            cells.len()
        )));
    }
    let matrix = match by_rows {
        true => Matrix::Dense(Dense::new(rows, cols, cells)),
        false => Matrix::Dense(Dense::new(cols, rows, cells)).transposed(),
    };
    if let Some(at) = matrix.values().first_infinite() {
        check_cell(matrix.values().get(at), || cell_place(at / cols, at % cols))?;
    }
    Ok(matrix)
}
