//! The arrays of an HDF5 file, read within the limits.

use std::io::{Seek, SeekFrom};

use half::f16;
use hdf5_pure::{Dataset, Datatype, DatatypeByteOrder, File, ReadSeekSource};

use crate::formats::arrays::compressed::{Compressed, narrow_index};
use crate::formats::common::{ReadError, Room, check_shape};
use crate::matrix::Matrix;

/// A little more than deflate can achieve. A dataset that claims more was never written.
const MOST_COMPRESSION: u64 = 1100;

impl From<hdf5_pure::Error> for ReadError {
    fn from(error: hdf5_pure::Error) -> Self {
        Self::malformed(format!("the HDF5 file cannot be read: {error}"))
    }
}

pub struct Hdf5<'a> {
    pub file: File,
    size: u64,
    room: &'a Room,
}

impl<'a> Hdf5<'a> {
    pub fn open(mut source: std::fs::File, room: &'a Room) -> Result<Self, ReadError> {
        let size = source.seek(SeekFrom::End(0))?;
        let source = ReadSeekSource::new(source).map_err(hdf5_pure::Error::from)?;
        Ok(Self { file: File::from_source(source)?, size, room })
    }

    pub fn members(&self, path: &str) -> Result<Vec<String>, ReadError> {
        let group = if path.is_empty() { self.file.root() } else { self.file.group(path)? };
        Ok([group.datasets()?, group.groups()?].concat())
    }

    /// A dataset whose stated size is believable.
    pub fn dataset(&self, path: &str) -> Result<Dataset, ReadError> {
        let dataset =
            self.file.dataset(path).map_err(|error| ReadError::from(error).within(path))?;
        let bytes = dataset.shape()?.into_iter().fold(dataset.element_size()?, u64::saturating_mul);
        if bytes > MOST_COMPRESSION * self.size {
            return Err(ReadError::malformed(format!(
                "{path} claims {bytes} bytes, which the file does not hold"
            )));
        }
        self.room.check(bytes)?;
        Ok(dataset)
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
        let indices = |name: &str| -> Result<Vec<u32>, ReadError> {
            let wide = self.dataset(&format!("{path}/{name}"))?.read_i64()?;
            Ok(wide.into_iter().map(narrow_index).collect())
        };
        let (offsets, indices) = (indices("indptr")?, indices("indices")?);
        let values = numbers(&self.dataset(&format!("{path}/data"))?)?;
        Compressed { by_rows, offsets, indices, values }.into_matrix(check_shape(rows, cols)?)
    }
}

/// The library converts every type of number but `float16`.
pub fn numbers(dataset: &Dataset) -> Result<Vec<f64>, ReadError> {
    let Datatype::FloatingPoint { size: 2, byte_order, .. } = dataset.datatype()? else {
        return Ok(dataset.read_f64()?);
    };
    let decode = if byte_order == DatatypeByteOrder::BigEndian {
        f16::from_be_bytes
    } else {
        f16::from_le_bytes
    };
    Ok(dataset.read_raw()?.as_chunks().0.iter().map(|&bytes| decode(bytes).to_f64()).collect())
}

/// Strings, or numbers written out.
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
