//! The arrays of an HDF5 file, read within the limits.

use std::io::{Seek, SeekFrom};
use std::ops::Range;

use half::f16;
use hdf5_pure::{Dataset, Datatype, DatatypeByteOrder, File, ReadSeekSource};

use crate::formats::arrays::compressed::{Compressed, narrow_index};
use crate::formats::arrays::{binary, slabs};
use crate::formats::common::{ReadError, ReadLimits, check_shape};
use crate::matrix::Matrix;

/// A compression ratio slightly above the best that deflate can achieve. A dataset that claims more
/// cannot really be in the file.
const MOST_COMPRESSION: u64 = 1100;

impl From<hdf5_pure::Error> for ReadError {
    fn from(error: hdf5_pure::Error) -> Self {
        Self::malformed(format!("the HDF5 file cannot be read: {error}"))
    }
}

pub struct Hdf5<'a> {
    pub file: File,
    size: u64,
    limits: &'a ReadLimits,
}

impl<'a> Hdf5<'a> {
    pub fn open(mut source: std::fs::File, limits: &'a ReadLimits) -> Result<Self, ReadError> {
        let size = source.seek(SeekFrom::End(0))?;
        let source = ReadSeekSource::new(source).map_err(hdf5_pure::Error::from)?;
        Ok(Self { file: File::from_source(source)?, size, limits })
    }

    pub fn members(&self, path: &str) -> Result<Vec<String>, ReadError> {
        let group = if path.is_empty() { self.file.root() } else { self.file.group(path)? };
        Ok([group.datasets()?, group.groups()?].concat())
    }

    /// Opens a dataset, and refuses it if its stated size is implausible or above the limit.
    pub fn dataset(&self, path: &str) -> Result<Dataset, ReadError> {
        let dataset =
            self.file.dataset(path).map_err(|error| ReadError::from(error).within(path))?;
        let bytes = dataset.shape()?.into_iter().fold(dataset.element_size()?, u64::saturating_mul);
        if bytes > MOST_COMPRESSION * self.size {
            return Err(ReadError::malformed(format!(
                "{path} claims {bytes} bytes, which the file does not hold"
            )));
        }
        self.limits.check(bytes)?;
        Ok(dataset)
    }

    pub fn dense(&self, path: &str) -> Result<Matrix, ReadError> {
        let dataset = self.dataset(path)?;
        let shape = dataset.shape()?;
        match (&shape[..], self.limits.spill.folder_for(8 * shape.iter().product::<u64>())) {
            (&[rows, cols], Some(scratch)) => {
                let next = |lines| Ok(numbers_in(&dataset, Some(lines))?.into());
                slabs::dense(scratch, check_shape(rows, cols)?, true, next)
            }
            _ => binary::dense(&shape, true, || Ok(numbers(&dataset)?.into())),
        }
    }

    pub fn compressed(
        &self,
        path: &str,
        shape: &[u64],
        by_rows: bool,
    ) -> Result<Matrix, ReadError> {
        let &[rows, cols] = shape else {
            return Err(ReadError::malformed(format!("{path} has no shape")));
        };
        let dataset = |name: &str| self.dataset(&format!("{path}/{name}"));
        let count: u64 = dataset("data")?.shape()?.iter().product();
        if let Some(scratch) = self.limits.spill.folder_for(12 * count) {
            let (offsets, indices, data) =
                (dataset("indptr")?.read_f64()?, dataset("indices")?, dataset("data")?);
            let next = |entries: Range<usize>| {
                let wide = indices.read_i64_rows(entries.start as u64, entries.len() as u64)?;
                Ok((
                    wide.into_iter().map(narrow_index).collect(),
                    numbers_in(&data, Some(entries))?,
                ))
            };
            return slabs::compressed(
                scratch,
                check_shape(rows, cols)?,
                by_rows,
                (offsets, count),
                next,
            );
        }
        let indices = |name: &str| -> Result<Vec<u32>, ReadError> {
            let wide = dataset(name)?.read_i64()?;
            Ok(wide.into_iter().map(narrow_index).collect())
        };
        let (offsets, indices) = (indices("indptr")?, indices("indices")?);
        let values = numbers(&dataset("data")?)?;
        Compressed { by_rows, offsets, indices, values }.into_matrix(check_shape(rows, cols)?)
    }
}

pub fn numbers(dataset: &Dataset) -> Result<Vec<f64>, ReadError> {
    numbers_in(dataset, None)
}

/// Reads the numbers of some `rows`, or of all. The library converts every type of number except
/// `float16`, which is decoded here.
fn numbers_in(dataset: &Dataset, rows: Option<Range<usize>>) -> Result<Vec<f64>, ReadError> {
    let rows = rows.map(|rows| (rows.start as u64, rows.len() as u64));
    let Datatype::FloatingPoint { size: 2, byte_order, .. } = dataset.datatype()? else {
        return Ok(rows.map_or_else(
            || dataset.read_f64(),
            |(first, count)| dataset.read_f64_rows(first, count),
        )?);
    };
    let decode = if byte_order == DatatypeByteOrder::BigEndian {
        f16::from_be_bytes
    } else {
        f16::from_le_bytes
    };
    let raw = rows
        .map_or_else(|| dataset.read_raw(), |(first, count)| dataset.read_raw_rows(first, count))?;
    Ok(raw.as_chunks().0.iter().map(|&bytes| decode(bytes).to_f64()).collect())
}

/// Reads a dataset as strings. Numbers are formatted as text.
pub fn texts(dataset: &Dataset) -> Option<Vec<String>> {
    match dataset.datatype().ok()? {
        Datatype::FixedPoint { .. } => {
            Some(dataset.read_i64().ok()?.iter().map(i64::to_string).collect())
        }
        Datatype::FloatingPoint { .. } => {
            Some(numbers(dataset).ok()?.iter().map(f64::to_string).collect())
        }
        _ => dataset.read_string().ok(),
    }
}
