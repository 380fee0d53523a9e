//! An external sort, which builds blocks from values that come in another order. Runs of values are
//! sorted in memory and written to the disk, and each block then takes its lines from every run.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::encoding::{Block, BlockFormat};
use super::file::Blocks;
use super::writer::{BlockWriter, SMALL_BLOCK, is_well_oriented};
use crate::matrix::dense::Dense;
use crate::matrix::sparse::Triplets;
use crate::matrix::values::{Values, with_values};

/// How many entries are sorted in memory at once.
const RUN: usize = if cfg!(test) { 500 } else { 1 << 20 };

/// A row, a column, and the two halves of a value.
type Entry = [u32; 4];

fn read<E: Pod>(file: &File, base: u64, range: Range<usize>) -> io::Result<Vec<E>> {
    let mut elements = vec![E::zeroed(); range.len()];
    let offset = base + (range.start * size_of::<E>()) as u64;
    file.read_exact_at(cast_slice_mut(&mut elements), offset).map(|()| elements)
}

/// Collects sparse entries in any order in a temporary file, and sorts them into blocks. Repeated
/// entries are summed.
pub struct ExternalSorter {
    file: io::BufWriter<File>,
    scratch: PathBuf,
    count: usize,
}

impl ExternalSorter {
    pub fn new(scratch: &Path) -> io::Result<Self> {
        let file = io::BufWriter::with_capacity(1 << 18, tempfile::tempfile_in(scratch)?);
        Ok(Self { file, scratch: scratch.to_owned(), count: 0 })
    }

    #[inline]
    pub fn push(&mut self, row: usize, col: usize, value: f64) -> io::Result<()> {
        let [low, high] = bytemuck::cast(value);
        self.count += 1;
        self.file.write_all(cast_slice::<u32, u8>(&[row as u32, col as u32, low, high]))
    }

    /// Sorts the entries into blocks. `moved` maps the row and the column with which an entry was
    /// pushed to its final ones.
    pub fn finish(
        self,
        (rows, cols): (usize, usize),
        moved: impl Fn([u32; 2]) -> [u32; 2],
    ) -> io::Result<Blocks> {
        if is_well_oriented(rows, cols) {
            return self.by_rows((rows, cols), moved);
        }
        let swapped = |cell| {
            let [row, col] = moved(cell);
            [col, row]
        };
        Ok(self.by_rows((cols, rows), swapped)?.transposed())
    }

    fn by_rows(
        self,
        (rows, cols): (usize, usize),
        moved: impl Fn([u32; 2]) -> [u32; 2],
    ) -> io::Result<Blocks> {
        let (file, mut lengths) = (self.file.into_inner()?, vec![0_u32; rows]);
        let starts = (0..self.count).step_by(RUN);
        let mut runs = Vec::from_iter(starts.map(|start| start..self.count.min(start + RUN)));
        for run in &runs {
            let mut entries = read::<Entry>(&file, 0, run.clone())?;
            for [row, col, ..] in &mut entries {
                [*row, *col] = moved([*row, *col]);
                lengths[*row as usize] = lengths[*row as usize].saturating_add(1);
            }
            // Stable, so that repeats add up in the order in which they came.
            entries.sort_by_key(|entry| entry[0]);
            file.write_all_at(cast_slice(&entries), (run.start * size_of::<Entry>()) as u64)?;
        }
        let mut writer =
            BlockWriter::new(&self.scratch, BlockFormat { width: cols, is_sparse: true })?;
        let mut first = 0;
        while first < rows {
            let mut count = 0;
            let fit = lengths[first..].iter().take(RUN).take_while(|&&length| {
                count += length as usize;
                count <= RUN / 2
            });
            let (end, mut triplets) = (first + fit.count().max(1), Triplets::default());
            for run in &mut runs {
                let taken = run.start..first_from(&file, run.clone(), end)?;
                run.start = taken.end;
                for [row, col, low, high] in read::<Entry>(&file, 0, taken)? {
                    triplets.push(row as usize - first, col as usize, bytemuck::cast([low, high]));
                }
            }
            writer.push(&Block::Sparse(triplets.into_sparse(end - first, cols)))?;
            first = end;
        }
        writer.finish()
    }
}

/// Where the entries of this row and later ones begin in a sorted run.
fn first_from(file: &File, mut run: Range<usize>, row: usize) -> io::Result<usize> {
    let mut probe = run.start;
    while !run.is_empty() {
        match (read::<Entry>(file, 0, probe..probe + 1)?[0][0] as usize) < row {
            true => run.start = probe + 1,
            false => run.end = probe,
        }
        probe = run.start.midpoint(run.end);
    }
    Ok(run.start)
}

impl Blocks {
    /// The same matrix, rewritten along its other axis if its lines are too long. See
    /// [`is_well_oriented`].
    pub fn well_oriented(self) -> io::Result<Self> {
        if is_well_oriented(self.lines(), self.form().width) { Ok(self) } else { self.turned() }
    }

    /// The same matrix, rewritten as blocks of columns if it has blocks of rows, and the other way
    /// round.
    pub fn turned(&self) -> io::Result<Self> {
        let turned =
            if self.form().is_sparse { self.sparse_across() } else { self.dense_across() }?;
        Ok(if self.by_rows { turned.transposed() } else { turned })
    }

    fn sparse_across(&self) -> io::Result<Self> {
        let mut entries = ExternalSorter::new(self.scratch())?;
        for (at, descriptor) in self.index().iter().enumerate() {
            let Block::Sparse(block) = self.read(at)? else { unreachable!("it is sparse") };
            for (row, line) in descriptor.lines.clone().enumerate() {
                block.row(row).try_for_each(|(place, value)| entries.push(place, line, value))?;
            }
        }
        entries.by_rows((self.form().width, self.lines()), |cell| cell)
    }

    /// Writes each block's transpose to a temporary file, and then assembles the new lines from a
    /// piece of each.
    fn dense_across(&self) -> io::Result<Self> {
        let (mut file, mut bases) = (tempfile::tempfile_in(self.scratch())?, vec![0]);
        for at in 0..self.index().len() {
            let Block::Dense(block) = self.read(at)? else { unreachable!("it is dense") };
            let run = block.transposed().values;
            with_values!(&run, run => file.write_all(cast_slice(run)))?;
            bases.push(bases[at] + (run.len() * run.width()) as u64);
        }
        let (lines, width) = (self.form().width, self.lines());
        let mut writer = BlockWriter::new(self.scratch(), BlockFormat { width, is_sparse: false })?
            .expecting(lines);
        let height = (SMALL_BLOCK / width).max(1);
        for first in (0..lines).step_by(height) {
            let rows = height.min(lines - first);
            let mut cells = vec![0.0; rows * width];
            for (block, &base) in self.index().iter().zip(&bases) {
                let (left, length) = (block.lines.start, block.lines.len());
                let range = first * length..(first + rows) * length;
                let share: Values = match block.value_bytes {
                    8 => read::<f64>(&file, base, range)?.into(),
                    _ => read::<f32>(&file, base, range)?.into(),
                };
                for (row, share) in share.into_f64().chunks(length).enumerate() {
                    cells[row * width + left..][..length].copy_from_slice(share);
                }
            }
            writer.push(&Block::Dense(Dense::new(rows, width, cells)))?;
        }
        writer.finish()
    }
}
