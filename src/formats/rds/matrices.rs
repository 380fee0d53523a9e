//! R's own matrices and arrays, and the general and symmetric ones of the Matrix package.

use std::mem::take;

use super::serialized::{Object, Value};
use crate::formats::arrays::compressed::{Compressed, coordinates, narrow_index};
use crate::formats::arrays::stack;
use crate::formats::common::{Format, ParsedMatrix, ReadError, ReadOptions, check_shape};
use crate::matrix::{Labels, Matrix, Sparse};

pub fn shape(object: &Object) -> Option<Vec<u64>> {
    let own = object.attribute("dim").filter(|_| matches!(object.value, Value::Numbers(_)));
    let sizes = own.or(object.attribute("Dim"))?.numbers();
    (sizes.len() >= 2).then(|| sizes.iter().map(|&size| size as u64).collect())
}

pub fn read(mut object: Object, options: &ReadOptions) -> Result<ParsedMatrix, ReadError> {
    let (shape, class) = (shape(&object).unwrap_or_default(), object.class().concat());
    let names = object
        .attribute("dimnames")
        .or(object.attribute("Dimnames"))
        .map(Object::items)
        .unwrap_or_default();
    let names = Vec::from_iter(
        names.iter().map(|names| Some(names.texts().to_vec()).filter(|names| !names.is_empty())),
    );
    let of_axis = |axis: usize| names.get(axis).cloned().flatten();
    let mut parsed = match (take(&mut object.value), class.as_bytes()) {
        (Value::Numbers(cells), _) => {
            stack::read(&shape, false, || Ok(cells.into()), Format::Rds, options)?
        }
        (_, [_, b'g', b'e', b'M', ..]) => {
            stack::read(&shape, false, || Ok(slot(&mut object, "x").into()), Format::Rds, options)?
        }
        (_, &[kind, form @ (b'g' | b's'), layout @ (b'C' | b'R' | b'T'), b'M', ..]) => {
            let listed =
                sparse(&mut object, check_shape(shape[0], shape[1])?, layout, kind == b'n')?;
            ParsedMatrix::new(
                if form == b's' && shape[0] == shape[1] { mirrored(&listed) } else { listed },
                Format::Rds,
            )
        }
        _ => {
            return Err(ReadError::malformed(format!(
                "a {class:?} is not read; save it after as(x, \"generalMatrix\")"
            )));
        }
    };
    parsed.content.labels = match parsed.read_as.stack_axis {
        Some(axis) if shape.len() == 3 => Labels { rows: None, cols: of_axis(axis as usize) },
        _ if shape.len() == 2 => Labels { rows: of_axis(0), cols: of_axis(1) },
        _ => Labels::default(),
    };
    Ok(parsed)
}

fn slot(object: &mut Object, name: &str) -> Vec<f64> {
    match object
        .attributes
        .iter_mut()
        .find(|(found, _)| found == name)
        .map(|(_, slot)| take(&mut slot.value))
    {
        Some(Value::Numbers(numbers)) => numbers,
        _ => Vec::new(),
    }
}

fn sparse(
    object: &mut Object,
    shape: (usize, usize),
    layout: u8,
    is_pattern: bool,
) -> Result<Matrix, ReadError> {
    let mut indices = |name| {
        Vec::from_iter(slot(object, name).into_iter().map(|index| narrow_index(index as i64)))
    };
    let (rows, cols, offsets) = (indices("i"), indices("j"), indices("p"));
    let values = if is_pattern { vec![1.0; rows.len().max(cols.len())] } else { slot(object, "x") };
    match layout {
        b'C' => Compressed { by_rows: false, offsets, indices: rows, values }.into_matrix(shape),
        b'R' => Compressed { by_rows: true, offsets, indices: cols, values }.into_matrix(shape),
        _ => coordinates(shape, rows, cols, values),
    }
}

/// Builds a symmetric matrix from one of its triangles.
fn mirrored(triangle: &Matrix) -> Matrix {
    let across = triangle.entries().filter(|(i, j, _)| i != j).map(|(i, j, value)| (j, i, value));
    Matrix::Sparse(Sparse::from_entries(triangle.shape(), triangle.entries().chain(across)))
}
