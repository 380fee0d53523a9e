//! MATLAB's `save -v7.3`. It lists an array's sizes backwards, and keeps a sparse matrix in a
//! group.

use hdf5_pure::AttrValue;

use super::file::{Hdf5, numbers};
use crate::formats::arrays::compressed::{Compressed, narrow_index};
use crate::formats::arrays::{largest, stack};
use crate::formats::common::{Format, ParsedMatrix, ReadError, ReadOptions, check_shape};

pub fn read(hdf5: &Hdf5, options: &ReadOptions) -> Result<ParsedMatrix, ReadError> {
    let variables = Vec::from_iter(
        hdf5.members("")?.into_iter().filter_map(|name| Some((name.clone(), shape(hdf5, &name)?))),
    );
    largest::read(variables.clone(), options, |chosen| {
        let (name, shape) = &variables[chosen];
        if hdf5.file.dataset(name).is_ok() {
            return stack::read(
                shape,
                false,
                || Ok(numbers(&hdf5.dataset(name)?)?.into()),
                Format::Mat,
                options,
            );
        }
        let part = |part: &str| hdf5.dataset(&format!("{name}/{part}"));
        let indices = |name| {
            Ok::<_, ReadError>(part(name)?.read_i64()?.into_iter().map(narrow_index).collect())
        };
        let sparse = Compressed {
            by_rows: false,
            offsets: indices("jc")?,
            indices: indices("ir")?,
            values: numbers(&part("data")?)?,
        };
        Ok(ParsedMatrix::new(sparse.into_matrix(check_shape(shape[0], shape[1])?)?, Format::Mat))
    })
}

/// A variable's shape, or `None` if it is not an array of real numbers.
fn shape(hdf5: &Hdf5, name: &str) -> Option<Vec<u64>> {
    let Ok(dataset) = hdf5.file.dataset(name) else {
        let rows = hdf5
            .file
            .group(name)
            .ok()?
            .attrs()
            .ok()?
            .get("MATLAB_sparse")
            .and_then(AttrValue::as_u64)?;
        let offsets: u64 =
            hdf5.file.dataset(&format!("{name}/jc")).ok()?.shape().ok()?.into_iter().product();
        return Some(vec![rows, offsets.checked_sub(1)?]);
    };
    let attributes = dataset.attrs().ok()?;
    let class = attributes.get("MATLAB_class")?.as_str()?;
    let is_numeric =
        ["double", "single", "logical", "int", "uint"].iter().any(|known| class.starts_with(known));
    let is_complex = matches!(dataset.datatype().ok()?, hdf5_pure::Datatype::Compound { .. });
    let shape = Vec::from_iter(dataset.shape().ok()?.into_iter().rev());
    (is_numeric && !is_complex && !attributes.contains_key("MATLAB_empty") && shape.len() >= 2)
        .then_some(shape)
}
