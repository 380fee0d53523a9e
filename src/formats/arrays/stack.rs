//! A dense array of two dimensions, or of three: a stack of images, or a hyperspectral cube.
//!
//! Each image, or band, becomes a column, with its pixels row by row.

use super::binary;
use crate::formats::common::{Format, ParsedMatrix, ReadError, ReadOptions, StackAxis};
use crate::matrix::Values;
use crate::warning::Warning;

/// Reads a dense array as a matrix. `by_rows` means that the last index runs fastest in `cells` (C
/// order); otherwise the first does (Fortran order).
pub fn read(
    shape: &[u64],
    by_rows: bool,
    cells: impl FnOnce() -> Result<Values, ReadError>,
    format: Format,
    options: &ReadOptions,
) -> Result<ParsedMatrix, ReadError> {
    let squeezed = Vec::from_iter(shape.iter().copied().filter(|&size| size != 1));
    let is_padded =
        shape.len() > 2 && squeezed.len() >= 2 && (shape.len() > 3 || options.stack_axis.is_none());
    let shape = if is_padded { &squeezed } else { shape };
    let &[a, b, c] = shape else {
        return Ok(ParsedMatrix::new(binary::dense(shape, by_rows, cells)?, format));
    };
    let oblong = |x: u64, y: u64| x.max(y) as f64 / x.min(y) as f64;
    // The images are taken to be the squarer pair of axes. In a tie the order decides: NumPy's
    // users stack along the first axis, and MATLAB's and R's along the last.
    let is_first = oblong(b, c) < oblong(a, b) || (oblong(b, c) == oblong(a, b) && by_rows);
    let axis =
        options.stack_axis.unwrap_or(if is_first { StackAxis::First } else { StackAxis::Last });
    let order = match axis {
        StackAxis::First => [1, 2, 0],
        StackAxis::Middle => [0, 2, 1],
        StackAxis::Last => [0, 1, 2],
    };
    let [height, width, count] = order.map(|axis| shape[axis]);
    let rearranged = || {
        let (cells, [a, b, c]) = (cells()?, [a, b, c].map(|size| size as usize));
        if cells.len() != a * b * c {
            return Err(ReadError::malformed(format!(
                "a {a}×{b}×{c} array holds {} numbers",
                cells.len()
            )));
        }
        let [down, across, through] =
            order.map(|axis| if by_rows { [b * c, c, 1] } else { [1, a, a * b] }[axis]);
        let mut values = Values::F32(Vec::new());
        for (i, j) in (0..height as usize).flat_map(|i| (0..width as usize).map(move |j| (i, j))) {
            values.append(&Vec::from_iter(
                (0..count as usize).map(|k| cells.get(i * down + j * across + k * through)),
            ));
        }
        Ok(values)
    };
    let mut parsed = ParsedMatrix::new(
        binary::dense(&[height.saturating_mul(width), count], true, rearranged)?,
        format,
    );
    (parsed.read_as.stack_axis, parsed.read_as.image_shape) = (Some(axis), Some([height, width]));
    if options.stack_axis.is_none() && (height != width || width == count) {
        let message = format!(
            "the {a}×{b}×{c} array was read as {count} images of {height}×{width}, one in each column; `stack_axis` settles it"
        );
        parsed.warnings.push(Warning::new("ambiguous_axes", message));
    }
    Ok(parsed)
}
