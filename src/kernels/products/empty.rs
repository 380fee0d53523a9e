//! Finds the empty rows and columns of a matrix. For a sparse matrix that means reading every
//! entry, so it is done on all cores.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::streaming::for_each_block;
use crate::kernels::cores::{SMALLEST_TASK, parallel, part, tasks_for};
use crate::matrix::{Blocks, Dense, Matrix, Sparse};

/// Returns the rows and the columns that hold only zeros and missing cells.
pub fn empty_lines(matrix: &Matrix) -> (Vec<usize>, Vec<usize>) {
    match matrix {
        Matrix::Dense(v) => of_dense(v),
        Matrix::Sparse(v) => (empty_rows(v), empty_columns(v)),
        Matrix::Streamed(blocks) => of_blocks(blocks),
    }
}

fn of_dense(v: &Dense) -> (Vec<usize>, Vec<usize>) {
    let is_empty = |cell: f64| cell == 0.0 || cell.is_nan();
    let mut cols = Vec::from_iter(0..v.cols);
    for row in 0..v.rows {
        cols.retain(|&col| is_empty(v.get(row, col)));
    }
    ((0..v.rows).filter(|&row| v.row(row).all(is_empty)).collect(), cols)
}

fn of_blocks(blocks: &Blocks) -> (Vec<usize>, Vec<usize>) {
    // `lines` collects the empty lines. `places` holds the positions along a line that have been
    // empty in every block so far.
    let (mut lines, mut places) = (Vec::new(), Vec::from_iter(0..blocks.form().width));
    for_each_block(blocks, true, |_, own, block| {
        let (rows, cols) = match block {
            Matrix::Sparse(v) if places.is_empty() => (empty_rows(v), Vec::new()),
            _ => empty_lines(block),
        };
        lines.extend(rows.iter().map(|row| own.start + row));
        places.retain(|place| cols.binary_search(place).is_ok());
    });
    lines.sort_unstable();
    blocks.oriented((lines, places))
}

fn empty_rows(v: &Sparse) -> Vec<usize> {
    (0..v.rows()).filter(|&row| v.span(row).is_empty()).collect()
}

fn empty_columns(v: &Sparse) -> Vec<usize> {
    let used = Vec::from_iter((0..v.cols).map(|_| AtomicBool::new(false)));
    let (count, cost) = (v.indices.len(), 8 * v.indices.len());
    let tasks = tasks_for(cost, 8 * SMALLEST_TASK);
    parallel(tasks, cost, &|task| {
        for &col in &v.indices[part(count, tasks, task)] {
            // Write only if necessary, since cores can share a cache line as long as they only read
            // it.
            if !used[col as usize].load(Relaxed) {
                used[col as usize].store(true, Relaxed);
            }
        }
    });
    (0..v.cols).filter(|&col| !used[col].load(Relaxed)).collect()
}
