//! Where a reader puts its numbers: in memory, and once they are too many for that, in blocks.

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::matrix::{Block, BlockWriter, Dense, ExternalSorter, Form, Matrix, Triplets, Values};

/// A reader that streams takes so many numbers at a time.
pub const SLAB: usize = if cfg!(test) { 300 } else { 1 << 19 };

/// The buffers for blocks would take more.
const LEAST_SPILLED: u64 = 8 << 20;

/// A folder, and the bytes beyond which a matrix goes there. By default none does.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Spill(Option<(PathBuf, u64)>);

impl Spill {
    pub fn new(scratch: &Path, most_held: u64) -> Self {
        Self(Some((scratch.to_owned(), most_held.max(LEAST_SPILLED))))
    }

    pub fn is_off(&self) -> bool {
        self.0.is_none()
    }

    /// The folder, if so many bytes are too many to hold.
    #[inline]
    pub fn folder_for(&self, bytes: u64) -> Option<&Path> {
        self.0.as_ref().filter(|(_, most)| bytes > *most).map(|(scratch, _)| &**scratch)
    }
}

/// The lines of a dense matrix, as they come.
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
        // Where memory is limited, so is the room to spare.
        self.held.extend(&line.to_vec().into(), 0..line.len());
        let scratch = self.spill.folder_for((self.held.len() * self.held.width()) as u64);
        if let (None, Some(scratch)) = (&self.written, scratch) {
            let form = Form { width: self.width, is_sparse: false };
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

    /// With the lines as its rows.
    pub fn finish(mut self) -> io::Result<Matrix> {
        self.write()?;
        Ok(match self.written {
            Some((writer, _)) => Matrix::Streamed(writer.finish()?.well_oriented()?),
            None => Matrix::Dense(Dense::new(self.held.len() / self.width, self.width, self.held)),
        })
    }
}

/// The entries of a sparse matrix, in any order.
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

    /// Each entry goes to the row and the column that `moved` gives for its own.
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
