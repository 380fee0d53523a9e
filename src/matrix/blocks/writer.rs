//! Groups incoming lines into blocks, and writes those to an anonymous temporary file.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use super::encoding::{Block, BlockFormat, Descriptor};
use super::file::Blocks;

/// The least capacity of a block, in values. It is tiny in tests, so that small matrices have many
/// blocks.
pub const SMALL_BLOCK: usize = if cfg!(test) { 700 } else { 1 << 20 };

/// Whether a matrix with this many `lines` of this `width` is stored along the right axis. What a
/// pass keeps in memory from block to block grows with the width, so lines should run the short
/// way. Rewriting a matrix is slow, though, so a factor of two is tolerated.
pub fn is_well_oriented(lines: usize, width: usize) -> bool {
    width <= 2 * lines
}

/// The most values that a block holds, unless a single line has more. Each block's product goes
/// over the whole of the other factor, so long lines need larger blocks to make that worthwhile.
fn capacity(BlockFormat { width, is_sparse }: BlockFormat) -> usize {
    let lines = if is_sparse && !cfg!(test) { 4 * LINE_MULTIPLE } else { LINE_MULTIPLE };
    (lines * width).clamp(SMALL_BLOCK, 4 * SMALL_BLOCK)
}

/// The most memory that one block of a matrix of this shape takes.
pub fn most_block_bytes((rows, cols): (usize, usize), is_sparse: bool) -> usize {
    let (short, long) = (rows.min(cols), rows.max(cols));
    let width = if is_well_oriented(short, long) { long } else { short };
    capacity(BlockFormat { width, is_sparse }) * if is_sparse { 12 } else { 8 }
}

/// A block ends at a multiple of this many lines, if it can hold that many. It is the width of the
/// kernels' chunks, whose lines are updated together.
const LINE_MULTIPLE: usize = 32;

pub struct BlockWriter {
    file: BufWriter<File>,
    scratch: PathBuf,
    form: BlockFormat,
    index: Vec<Descriptor>,
    capacity: usize,
    pending: Block,
}

impl BlockWriter {
    pub fn new(scratch: &Path, form: BlockFormat) -> io::Result<Self> {
        let (file, scratch) = (BufWriter::new(tempfile::tempfile_in(scratch)?), scratch.to_owned());
        Ok(Self {
            file,
            scratch,
            form,
            index: Vec::new(),
            capacity: capacity(form),
            pending: Block::empty(form),
        })
    }

    /// Tells the writer how many lines to expect. If the matrix will have to be rewritten along its
    /// other axis, small blocks are used, which saves memory.
    pub fn expecting(self, lines: usize) -> Self {
        if is_well_oriented(lines, self.form.width) {
            self
        } else {
            Self { capacity: SMALL_BLOCK, ..self }
        }
    }

    /// Appends the lines of `more`. Where the blocks end does not depend on how the lines were
    /// divided among calls.
    pub fn push(&mut self, more: &Block) -> io::Result<()> {
        let (most, mut first) = (self.capacity, 0);
        self.pending.reserve(most);
        for line in 0..more.lines() {
            let overflows = |pending: &Block, first: usize| {
                let lines = pending.lines() + line - first;
                let count = pending.values().len() + more.start(line + 1) - more.start(first);
                // Even an empty line takes memory.
                lines > 0 && count.max(8 * lines) > most
            };
            while overflows(&self.pending, first) {
                self.pending.append(more, first..line);
                self.flush_aligned()?;
                first = line;
            }
        }
        self.pending.append(more, first..more.lines());
        Ok(())
    }

    /// Writes the pending lines as a block that ends at a multiple of [`LINE_MULTIPLE`], and keeps
    /// the rest pending. If they reach no such multiple, all are written.
    fn flush_aligned(&mut self) -> io::Result<()> {
        let (written, lines) =
            (self.index.last().map_or(0, |last| last.lines.end), self.pending.lines());
        let has_room = self.form.is_sparse || LINE_MULTIPLE * self.form.width <= self.capacity;
        let beyond = if has_room { (written + lines) % LINE_MULTIPLE } else { 0 };
        let (end, mut rest) =
            (if beyond < lines { lines - beyond } else { lines }, Block::empty(self.form));
        rest.append(&self.pending, end..lines);
        self.pending.truncate(end);
        self.flush()?;
        self.pending.append(&rest, 0..rest.lines());
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        let block = &self.pending;
        let (value_bytes, checksum) = self.form.write(block, &mut self.file)?;
        let sizes = [block.lines(), block.values().len(), value_bytes];
        self.index.push(self.form.after(&self.index, sizes, checksum, block.values().summary()));
        self.pending.truncate(0);
        Ok(())
    }

    /// Returns the matrix, with the lines as its rows. At least one line must have been pushed.
    pub fn finish(mut self) -> io::Result<Blocks> {
        self.flush()?;
        Ok(Blocks::new(self.file.into_inner()?, 0, self.form, self.index, &self.scratch))
    }
}
