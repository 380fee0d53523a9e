//! A matrix that is dense or sparse, in memory or on the disk.

use std::borrow::Cow;

use super::blocks::{Block, BlockFormat, BlockWriter, Blocks, or_unwind};
use super::dense::Dense;
use super::sparse::Sparse;
use super::values::{Summary, Values};
use crate::stop;

#[derive(Clone, Debug, PartialEq)]
pub enum Matrix {
    Dense(Dense),
    Sparse(Sparse),
    /// A matrix on the disk. It can be iterated over, but not changed in place, and
    /// [`Self::values`] panics on it. A job whose options need either is not streamed.
    Streamed(Blocks),
}

const NOT_STREAMED: &str = "a streamed job has no option that needs all of V at once";

impl From<Block> for Matrix {
    fn from(block: Block) -> Self {
        match block {
            Block::Dense(dense) => Self::Dense(dense),
            Block::Sparse(sparse) => Self::Sparse(sparse),
        }
    }
}

impl Matrix {
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(dense) => (dense.rows, dense.cols),
            Self::Sparse(sparse) => (sparse.rows(), sparse.cols),
            Self::Streamed(blocks) => blocks.shape(),
        }
    }

    pub fn is_sparse(&self) -> bool {
        match self {
            Self::Streamed(blocks) => blocks.form().is_sparse,
            held => matches!(held, Self::Sparse(_)),
        }
    }

    /// The number of stored values: all cells of a dense matrix, or the entries of a sparse one.
    pub fn count(&self) -> usize {
        if let Self::Streamed(blocks) = self { blocks.count() } else { self.values().len() }
    }

    pub fn summary(&self) -> Summary {
        if let Self::Streamed(blocks) = self { blocks.summary() } else { self.values().summary() }
    }

    /// The whole matrix as one block in memory, with its rows as the lines.
    pub fn into_block(self) -> Block {
        match self {
            Self::Dense(dense) => Block::Dense(dense),
            Self::Sparse(sparse) => Block::Sparse(sparse),
            Self::Streamed(blocks) => {
                let mut whole = Block::empty(blocks.form());
                blocks.each().for_each(|(lines, block)| whole.append(&block, 0..lines.len()));
                if blocks.by_rows { whole } else { Self::from(whole).transposed().into_block() }
            }
        }
    }

    pub fn in_memory(self) -> Self {
        self.into_block().into()
    }

    /// Builds a new streamed matrix by passing the lines through `change`, a few at a time.
    /// `change` gets the index of the first line, and the lines as the rows of a matrix. It must
    /// return lines of this `width`.
    pub(super) fn rebuilt(
        blocks: &Blocks,
        width: usize,
        change: impl Fn(usize, Self) -> Self,
    ) -> Self {
        let mut writer =
            or_unwind(BlockWriter::new(blocks.scratch(), BlockFormat { width, ..blocks.form() }));
        for (lines, block) in blocks.each() {
            // A block is changed in sixteen parts, since `change` may take several times the memory
            // of its input.
            let height = lines.len().div_ceil(16);
            for first in (0..lines.len()).step_by(height) {
                let mut part = Block::empty(blocks.form());
                part.append(&block, first..lines.len().min(first + height));
                or_unwind(writer.push(&change(lines.start + first, part.into()).into_block()));
            }
        }
        let rebuilt = or_unwind(writer.finish());
        Self::Streamed(if blocks.by_rows { rebuilt } else { rebuilt.transposed() })
    }

    pub fn get(&self, row: usize, col: usize) -> f64 {
        if let Self::Streamed(blocks) = self {
            let (line, place) = blocks.oriented((row, col));
            return blocks.with_block(
                |block| block.lines.end <= line,
                |own, block| block.get(line - own.lines.start, place),
            );
        }
        self.position(row, col).map_or(0.0, |at| self.values().get(at))
    }

    /// Sets a cell. It does nothing if the matrix is sparse and has no entry there.
    pub fn set(&mut self, row: usize, col: usize, value: f64) {
        if let Some(at) = self.position(row, col) {
            self.values_mut().set(at, value);
        }
    }

    /// Where a cell is among [`Self::values`].
    fn position(&self, row: usize, col: usize) -> Option<usize> {
        match self {
            Self::Dense(dense) => Some(row * dense.cols + col),
            Self::Sparse(sparse) => sparse.position(row, col),
            Self::Streamed(_) => unreachable!("{NOT_STREAMED}"),
        }
    }

    /// The row and the column of one of [`Self::values`].
    pub fn cell_at(&self, at: usize) -> (usize, usize) {
        match self {
            Self::Dense(dense) => (at / dense.cols, at % dense.cols),
            Self::Sparse(sparse) => sparse.cell_at(at),
            Self::Streamed(blocks) => blocks.oriented(blocks.with_block(
                |block| block.values.end <= at,
                |own, block| {
                    let (line, place) = block.cell_at(at - own.values.start);
                    (own.lines.start + line, place)
                },
            )),
        }
    }

    /// The row and the column of cell number `at`. All cells count, even a sparse matrix's zeros,
    /// in the order of storage.
    pub fn nth_cell(&self, at: usize) -> (usize, usize) {
        match self {
            Self::Streamed(blocks) => {
                blocks.oriented((at / blocks.form().width, at % blocks.form().width))
            }
            held => (at / held.shape().1, at % held.shape().1),
        }
    }

    /// A matrix of these rows, in this order. A row may be repeated.
    pub fn with_rows(&self, rows: &[usize]) -> Self {
        match self {
            Self::Dense(Dense { cols, values, .. }) => {
                let places = rows.iter().flat_map(|row| row * cols..(row + 1) * cols);
                Self::Dense(Dense::new(rows.len(), *cols, values.gather(places)))
            }
            Self::Sparse(sparse) => {
                let (places, mut starts) = (rows.iter().flat_map(|&row| sparse.span(row)), vec![0]);
                rows.iter().for_each(|&row| {
                    starts.push(starts[starts.len() - 1] + sparse.span(row).len())
                });
                let indices = places.clone().map(|at| sparse.indices[at]).collect();
                Self::Sparse(Sparse {
                    cols: sparse.cols,
                    starts,
                    indices,
                    values: sparse.values.gather(places),
                })
            }
            Self::Streamed(_) => unreachable!("{NOT_STREAMED}"),
        }
    }

    /// A matrix of these columns, in this order. A column may be repeated.
    pub fn with_cols(&self, cols: &[usize]) -> Self {
        match self {
            Self::Dense(dense) => {
                let places = (0..dense.rows)
                    .flat_map(|row| cols.iter().map(move |col| row * dense.cols + col));
                Self::Dense(Dense::new(dense.rows, cols.len(), dense.values.gather(places)))
            }
            _ => self.transposed().with_rows(cols).transposed(),
        }
    }

    /// The row, column and value of each of [`Self::values`].
    pub fn entries(&self) -> Box<dyn Iterator<Item = (usize, usize, f64)> + '_> {
        let rows = (0..self.shape().0).inspect(|&row| stop::check_at(row));
        match self {
            Self::Dense(dense) => {
                Box::new(rows.flat_map(move |i| {
                    dense.row(i).enumerate().map(move |(j, value)| (i, j, value))
                }))
            }
            Self::Sparse(sparse) => {
                Box::new(rows.flat_map(move |i| sparse.row(i).map(move |(j, value)| (i, j, value))))
            }
            Self::Streamed(blocks) => Box::new(blocks.entries()),
        }
    }

    /// A copy in which each stored value is replaced by `cell(row, column, value)`.
    pub fn map(&self, cell: impl Fn(usize, usize, f64) -> f64) -> Self {
        let Self::Streamed(blocks) = self else { return self.map_in_memory(cell) };
        Self::rebuilt(blocks, blocks.form().width, |first, block| {
            block.map_in_memory(|line, place, value| {
                let (row, col) = blocks.oriented((first + line, place));
                cell(row, col, value)
            })
        })
    }

    fn map_in_memory(&self, cell: impl Fn(usize, usize, f64) -> f64) -> Self {
        let mut mapped = match self {
            Self::Dense(dense) => Self::Dense(Dense::from_fn(dense.rows, dense.cols, |i, j| {
                cell(i, j, dense.get(i, j))
            })),
            _ => {
                let entries = self.entries().map(|(i, j, value)| (i, j, cell(i, j, value)));
                Self::Sparse(Sparse::from_entries(self.shape(), entries))
            }
        };
        mapped.narrow();
        mapped
    }

    /// See [`Values::narrow`]. Blocks are narrow already.
    pub fn narrow(&mut self) {
        if !matches!(self, Self::Streamed(_)) {
            self.values_mut().narrow();
        }
    }

    pub fn zero_missing(&mut self) {
        match self {
            Self::Streamed(blocks) if blocks.summary().missing == 0 => {}
            Self::Streamed(_) => {
                *self = self.map(|_, _, value| if value.is_nan() { 0.0 } else { value })
            }
            held => held.values_mut().zero_missing(),
        }
    }

    /// Every cell of a dense matrix, or the stored entries of a sparse one.
    pub fn values(&self) -> &Values {
        match self {
            Self::Dense(dense) => &dense.values,
            Self::Sparse(sparse) => &sparse.values,
            Self::Streamed(_) => unreachable!("{NOT_STREAMED}"),
        }
    }

    /// The bytes that the matrix takes in memory, or would take if it is streamed.
    pub fn bytes(&self) -> u64 {
        let structure = match self {
            Self::Streamed(blocks) => return blocks.bytes(),
            Self::Dense(_) => 0,
            Self::Sparse(sparse) => {
                size_of_val(&sparse.starts[..]) + size_of_val(&sparse.indices[..])
            }
        };
        (structure + self.values().len() * self.values().width()) as u64
    }

    /// The place and the value of the first negative entry, for a message.
    pub fn first_negative(&self) -> Option<String> {
        let (row, col, value) = self.entries().find(|entry| entry.2 < 0.0)?;
        Some(format!("{}: {value:?}", cell_place(row, col)))
    }

    pub fn values_mut(&mut self) -> &mut Values {
        match self {
            Self::Dense(dense) => &mut dense.values,
            Self::Sparse(sparse) => &mut sparse.values,
            Self::Streamed(_) => unreachable!("{NOT_STREAMED}"),
        }
    }

    pub fn as_dense(&self) -> Cow<'_, Dense> {
        match self {
            Self::Dense(dense) => Cow::Borrowed(dense),
            Self::Sparse(sparse) => Cow::Owned(sparse.to_dense()),
            Self::Streamed(_) => Cow::Owned(self.clone().into_dense()),
        }
    }

    pub fn into_dense(self) -> Dense {
        match self {
            Self::Dense(dense) => dense,
            Self::Sparse(sparse) => sparse.to_dense(),
            Self::Streamed(_) => self.in_memory().into_dense(),
        }
    }

    pub fn transposed(&self) -> Self {
        match self {
            Self::Dense(dense) => Self::Dense(dense.transposed()),
            Self::Sparse(sparse) => Self::Sparse(sparse.transposed()),
            Self::Streamed(blocks) => Self::Streamed(blocks.transposed()),
        }
    }
}

/// Names a cell in a message, counting from 1. The arguments count from 0.
pub fn cell_place(row: usize, col: usize) -> String {
    format!("row {}, column {}", row + 1, col + 1)
}
