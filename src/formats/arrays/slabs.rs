//! Reads arrays that are too large for memory a slab (a range of rows or columns) at a time, and
//! writes them to blocks on the disk.

use std::ops::Range;
use std::path::Path;

use super::compressed::{Compressed, mismatch};
use crate::formats::common::{ReadError, SLAB, check_cell};
use crate::matrix::{Block, BlockFormat, BlockWriter, Dense, Matrix, Values, cell_place};

/// Reads a dense matrix. `next` returns the cells of a range of rows if `by_rows`, and otherwise of
/// columns. It is called with consecutive ranges.
pub fn dense(
    scratch: &Path,
    (rows, cols): (usize, usize),
    by_rows: bool,
    mut next: impl FnMut(Range<usize>) -> Result<Values, ReadError>,
) -> Result<Matrix, ReadError> {
    let oriented = |(a, b)| if by_rows { (a, b) } else { (b, a) };
    let (lines, width) = oriented((rows, cols));
    let mut writer =
        BlockWriter::new(scratch, BlockFormat { width, is_sparse: false })?.expecting(lines);
    let height = (SLAB / width).max(1);
    for first in (0..lines).step_by(height) {
        let count = height.min(lines - first);
        let cells = next(first..first + count)?;
        if cells.len() != count * width {
            return Err(ReadError::malformed(format!(
                "a {rows}×{cols} array holds too few numbers"
            )));
        } else if let Some(at) = cells.first_infinite() {
            let (row, col) = oriented((first + at / width, at % width));
            check_cell(cells.get(at), || cell_place(row, col))?;
        }
        writer.push(&Block::Dense(Dense::new(count, width, cells)))?;
    }
    finished(writer, by_rows)
}

/// Reads a CSR or CSC matrix of `count` entries. `next` returns the indices and the values of a
/// range of entries, and is called with consecutive ranges.
pub fn compressed(
    scratch: &Path,
    shape: (usize, usize),
    by_rows: bool,
    (offsets, count): (Vec<f64>, u64),
    mut next: impl FnMut(Range<usize>) -> Result<(Vec<u32>, Vec<f64>), ReadError>,
) -> Result<Matrix, ReadError> {
    let (lines, width) = if by_rows { shape } else { (shape.1, shape.0) };
    if offsets.len() != lines + 1
        || !offsets.is_sorted()
        || (offsets[0], offsets[lines]) != (0.0, count as f64)
    {
        return Err(mismatch());
    }
    let (mut writer, mut first) =
        (BlockWriter::new(scratch, BlockFormat { width, is_sparse: true })?.expecting(lines), 0);
    while first < lines {
        let end = offsets.partition_point(|&offset| offset <= offsets[first] + SLAB as f64) - 1;
        let own = &offsets[first..=end.max(first + 1)];
        let (indices, values) = next(own[0] as usize..own[own.len() - 1] as usize)?;
        let offsets = own.iter().map(|offset| (offset - own[0]) as u32).collect();
        writer.push(&Block::Sparse(
            Compressed { by_rows, offsets, indices, values }.into_lines(first, shape)?,
        ))?;
        first += own.len() - 1;
    }
    finished(writer, by_rows)
}

fn finished(writer: BlockWriter, by_rows: bool) -> Result<Matrix, ReadError> {
    let blocks = writer.finish()?.well_oriented()?;
    Ok(Matrix::Streamed(if by_rows { blocks } else { blocks.transposed() }))
}
