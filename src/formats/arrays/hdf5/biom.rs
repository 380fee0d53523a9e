//! BIOM 2: observations × samples.

use super::file::{Hdf5, texts};
use crate::formats::common::{Format, ParsedMatrix, ReadError};
use crate::matrix::{Labelled, Labels};

pub fn read(hdf5: &Hdf5) -> Result<ParsedMatrix, ReadError> {
    let ids = |path| {
        texts(&hdf5.dataset(path)?)
            .ok_or_else(|| ReadError::malformed(format!("{path} does not hold names")))
    };
    let (rows, cols) = (ids("observation/ids")?, ids("sample/ids")?);
    let matrix =
        hdf5.compressed("observation/matrix", &[rows.len() as u64, cols.len() as u64], true)?;
    Ok(ParsedMatrix::new(
        Labelled { matrix, labels: Labels { rows: Some(rows), cols: Some(cols) } },
        Format::Biom,
    ))
}
