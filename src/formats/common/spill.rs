//! Collects a reader's numbers in memory, and spills them to blocks on the disk once they are too
//! many.

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::matrix::{
    Block, BlockFormat, BlockWriter, Dense, ExternalSorter, Matrix, Triplets, Values,
};

/// How many numbers a streaming reader takes at a time.
pub const SLAB: usize = if cfg!(test) { 300 } else { 1 << 19 };

/// A matrix of up to this many bytes is never spilled, since the buffers for that would take more.
const LEAST_SPILLED: u64 = 8 << 20;

/// When and where to spill: a folder, and the size in bytes above which a matrix goes there. By
/// default nothing is spilled.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Spill(Option<(PathBuf, u64)>);

impl Spill {
    pub fn new(scratch: &Path, most_held: u64) -> Self {
        Self(Some((scratch.to_owned(), most_held.max(LEAST_SPILLED))))
    }

    pub fn is_off(&self) -> bool {
        self.0.is_none()
    }

    /// The folder to spill to, or `None` if a matrix of this many bytes stays in memory.
    #[inline]
    pub fn folder_for(&self, bytes: u64) -> Option<&Path> {
        self.0.as_ref().filter(|(_, most)| bytes > *most).map(|(scratch, _)| &**scratch)
    }
}

/// Builds a dense matrix one line at a time.
pub struct DenseBuilder {
    spill: Spill,
    width: usize,
    held: Values,
    written: Option<(BlockWriter, usize)>,
}

impl DenseBuilder {
    pub fn new(spill: Spill, width: usize) -> Self {
        Self { spill, width, held: Values::F32(Vec::new()), written: None }
    }

    pub fn cells(&self) -> usize {
        self.held.len() + self.written.as_ref().map_or(0, |(_, cells)| *cells)
    }

    pub fn push(&mut self, line: &[f64]) -> io::Result<()> {
        if self.spill.is_off() {
            self.held.append(line);
            return Ok(());
        }
        // `append` would allocate far ahead, which counts against the memory limit that is in force
        // here. `extend` does not.
        self.held.extend(&line.to_vec().into(), 0..line.len());
        let scratch = self.spill.folder_for((self.held.len() * self.held.width()) as u64);
        if let (None, Some(scratch)) = (&self.written, scratch) {
            let form = BlockFormat { width: self.width, is_sparse: false };
            let lines_so_far = self.held.len() / self.width.max(1);
            self.written = Some((BlockWriter::new(scratch, form)?.expecting(lines_so_far), 0));
        }
        if self.held.len() >= SLAB { self.write() } else { Ok(()) }
    }

    fn write(&mut self) -> io::Result<()> {
        let Some((writer, cells)) = &mut self.written else { return Ok(()) };
        let held = std::mem::replace(&mut self.held, Values::F32(Vec::new()));
        *cells += held.len();
        writer.push(&Block::Dense(Dense::new(held.len() / self.width, self.width, held)))
    }

    /// Returns the matrix, with the lines as its rows.
    pub fn finish(mut self) -> io::Result<Matrix> {
        self.write()?;
        Ok(match self.written {
            Some((writer, _)) => Matrix::Streamed(writer.finish()?.well_oriented()?),
            None => Matrix::Dense(Dense::new(self.held.len() / self.width, self.width, self.held)),
        })
    }
}

/// Builds a sparse matrix from entries that come in any order.
#[derive(Default)]
pub struct SparseBuilder {
    spill: Spill,
    held: Triplets,
    written: Option<ExternalSorter>,
}

impl SparseBuilder {
    pub fn new(spill: Spill) -> Self {
        Self { spill, ..Self::default() }
    }

    #[inline]
    pub fn push(&mut self, row: usize, col: usize, value: f64) -> io::Result<()> {
        if let Some(written) = &mut self.written {
            return written.push(row, col, value);
        }
        self.held.push(row, col, value);
        let Some(scratch) = self.spill.folder_for(16 * self.held.values.len() as u64) else {
            return Ok(());
        };
        let (written, held) =
            (self.written.insert(ExternalSorter::new(scratch)?), std::mem::take(&mut self.held));
        let mut entries = held.rows.into_iter().zip(held.cols).zip(held.values);
        entries.try_for_each(|((row, col), value)| written.push(row as usize, col as usize, value))
    }

    /// Returns the matrix. `moved` maps the row and the column with which an entry was pushed to
    /// its final ones.
    pub fn finish(
        mut self,
        (rows, cols): (usize, usize),
        moved: impl Fn([u32; 2]) -> [u32; 2],
    ) -> io::Result<Matrix> {
        if let Some(written) = self.written {
            return written.finish((rows, cols), moved).map(Matrix::Streamed);
        }
        for (row, col) in self.held.rows.iter_mut().zip(&mut self.held.cols) {
            [*row, *col] = moved([*row, *col]);
        }
        Ok(Matrix::Sparse(self.held.into_sparse(rows, cols)))
    }
}
