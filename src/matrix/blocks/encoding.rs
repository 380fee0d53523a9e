//! The encoding of one block on the disk.
//!
//! A sparse block begins with a `u32` count of values for each line, followed by each value's index
//! within its line, as `u16` if that is enough and otherwise as `u32`. Then come the values, in the
//! narrowest of `u8`, `u16`, `f32` and `f64` that holds them all exactly.

use std::io::{self, Read, Write};
use std::ops::Range;

use bytemuck::{Pod, cast_slice};
use crc32fast::Hasher;
use serde::{Deserialize, Serialize};

use super::sections::{ONE_BY_ONE, PIECE, Reader, Sections};
use crate::matrix::dense::Dense;
use crate::matrix::sparse::Sparse;
use crate::matrix::values::{Summary, Values, with_values};

/// A range of a matrix's lines, in memory. The lines are the block's rows, even if they are the
/// matrix's columns.
#[derive(Debug)]
pub enum Block {
    Dense(Dense),
    Sparse(Sparse),
}

/// What all the blocks of a matrix have in common.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BlockFormat {
    /// The length of a line.
    pub width: usize,
    pub is_sparse: bool,
}

/// One block's entry in the index of a matrix.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Descriptor {
    pub lines: Range<usize>,
    /// The range of the block's values among all those of the matrix.
    pub values: Range<usize>,
    /// The block's offset in bytes from the start of the first block.
    pub offset: u64,
    pub value_bytes: usize,
    pub checksum: u32,
    /// This is not sent to the other processes of an MPI group, which do not need it.
    #[serde(skip)]
    pub summary: Summary,
}

impl Block {
    pub fn empty(BlockFormat { width, is_sparse }: BlockFormat) -> Self {
        let values = Values::F32(Vec::new());
        match is_sparse {
            true => {
                Self::Sparse(Sparse { cols: width, starts: vec![0], indices: Vec::new(), values })
            }
            false => Self::Dense(Dense { rows: 0, cols: width, values }),
        }
    }

    pub fn lines(&self) -> usize {
        match self {
            Self::Dense(dense) => dense.rows,
            Self::Sparse(sparse) => sparse.rows(),
        }
    }

    pub fn values(&self) -> &Values {
        match self {
            Self::Dense(Dense { values, .. }) | Self::Sparse(Sparse { values, .. }) => values,
        }
    }

    /// Where a line begins among the values.
    pub fn start(&self, line: usize) -> usize {
        match self {
            Self::Dense(dense) => line * dense.cols,
            Self::Sparse(sparse) => sparse.starts[line],
        }
    }

    /// The position within `line` of the block's value number `at`.
    pub fn place(&self, line: usize, at: usize) -> usize {
        match self {
            Self::Dense(dense) => at - line * dense.cols,
            Self::Sparse(sparse) => sparse.indices[at] as usize,
        }
    }

    pub fn get(&self, line: usize, place: usize) -> f64 {
        match self {
            Self::Dense(dense) => dense.get(line, place),
            Self::Sparse(sparse) => {
                sparse.position(line, place).map_or(0.0, |at| sparse.values.get(at))
            }
        }
    }

    /// The line of the block's value number `at`, and its position within that line.
    pub fn cell_at(&self, at: usize) -> (usize, usize) {
        match self {
            Self::Dense(dense) => (at / dense.cols, at % dense.cols),
            Self::Sparse(sparse) => sparse.cell_at(at),
        }
    }

    /// Reserves capacity for `count` values in all. Growing to that by doubling could take three
    /// times the memory.
    pub fn reserve(&mut self, count: usize) {
        let more = count.saturating_sub(self.values().len());
        if let Self::Sparse(sparse) = self {
            sparse.indices.reserve_exact(more);
        }
        let (Self::Dense(Dense { values, .. }) | Self::Sparse(Sparse { values, .. })) = self;
        with_values!(values, values => values.reserve_exact(more));
    }

    /// Keeps only the first `lines` lines.
    pub(super) fn truncate(&mut self, lines: usize) {
        let count = self.start(lines);
        match self {
            Self::Dense(dense) => dense.rows = lines,
            Self::Sparse(sparse) => {
                sparse.starts.truncate(lines + 1);
                sparse.indices.truncate(count);
            }
        }
        let (Self::Dense(Dense { values, .. }) | Self::Sparse(Sparse { values, .. })) = self;
        with_values!(values, values => values.truncate(count));
    }

    /// Adds some `lines` of a block of the same form.
    pub fn append(&mut self, more: &Self, lines: Range<usize>) {
        let span = more.start(lines.start)..more.start(lines.end);
        let values = match (self, more) {
            (Self::Sparse(own), Self::Sparse(more)) => {
                let (ends, before) = (&more.starts[lines.start + 1..=lines.end], own.indices.len());
                own.starts.extend(ends.iter().map(|end| before + end - span.start));
                own.indices.extend_from_slice(&more.indices[span.clone()]);
                &mut own.values
            }
            (Self::Dense(own), Self::Dense(_)) => {
                own.rows += lines.len();
                &mut own.values
            }
            _ => unreachable!("the blocks of a matrix have one form"),
        };
        values.extend(more.values(), span);
    }
}

impl BlockFormat {
    fn index_bytes(self) -> usize {
        if self.width <= 1 << 16 { 2 } else { 4 }
    }

    /// Returns the offset of a block's indices, the offset of its values, and its size, all in
    /// bytes.
    pub fn sections(self, block: &Descriptor) -> [u64; 3] {
        let (count, is_sparse) = (block.values.len(), usize::from(self.is_sparse));
        let places = is_sparse * 4 * block.lines.len();
        let values = places + is_sparse * self.index_bytes() * count;
        [places, values, values + block.value_bytes * count].map(|at| at as u64)
    }

    /// Returns the descriptor of a new block that follows those in `index`.
    pub fn after(
        self,
        index: &[Descriptor],
        [lines, count, value_bytes]: [usize; 3],
        checksum: u32,
        summary: Summary,
    ) -> Descriptor {
        let (line, value, offset) = index.last().map_or((0, 0, 0), |last| {
            (last.lines.end, last.values.end, last.offset + self.sections(last)[2])
        });
        let (lines, values) = (line..line + lines, value..value + count);
        Descriptor { lines, values, offset, value_bytes, checksum, summary }
    }

    /// Encodes a block. Returns the size in bytes that was chosen for its values, and its checksum.
    pub fn write(self, block: &Block, out: &mut dyn Write) -> io::Result<(usize, u32)> {
        let mut checksum = Hasher::new();
        let put: &mut dyn FnMut(&[u8]) -> io::Result<()> = &mut |bytes| {
            checksum.update(bytes);
            out.write_all(bytes)
        };
        if let Block::Sparse(Sparse { starts, indices, .. }) = block {
            let counts = Vec::from_iter(starts.windows(2).map(|span| (span[1] - span[0]) as u32));
            put(cast_slice(&counts))?;
            match self.index_bytes() {
                2 => put_as(indices, |index| index as u16, put),
                _ => put(cast_slice(indices)),
            }?;
        }
        let value_bytes = with_values!(block.values(), values => {
            let bytes = narrowest(values);
            match bytes {
                1 => put_as(values, |value| wide(value) as u8, put),
                2 => put_as(values, |value| wide(value) as u16, put),
                4 => put_as(values, |value| wide(value) as f32, put),
                _ => put(cast_slice(values)),
            }?;
            bytes
        });
        Ok((value_bytes, checksum.finalize()))
    }

    /// Decodes a block from its stored bytes, and verifies its checksum.
    pub fn decode(self, block: &Descriptor, bytes: &[u8]) -> io::Result<Block> {
        let read_at = &|out: &mut [u8], at| (&bytes[at as usize..]).read_exact(out);
        let reader = Reader { read_at, tasks: ONE_BY_ONE, verifies: true };
        self.read(block, reader, Block::empty(self))
    }

    /// Reads a block, reusing the arrays of `spare`. The page faults of a new allocation would cost
    /// more than the reading does.
    pub fn read(self, block: &Descriptor, reader: Reader, spare: Block) -> io::Result<Block> {
        let (lines, count) = (block.lines.len(), block.values.len());
        let mut sections = Sections { reader, offset: 0, checksum: Hasher::new() };
        let (mut indices, values) = match spare {
            Block::Dense(dense) => (Vec::new(), dense.values),
            Block::Sparse(sparse) => (sparse.indices, sparse.values),
        };
        let mut starts = vec![0];
        if self.is_sparse {
            for count in sections.next::<u32, u32>(lines, Vec::new())? {
                starts.push(starts[starts.len() - 1] + count as usize);
            }
            indices = match self.index_bytes() {
                2 => sections.next::<u16, _>(count, indices),
                _ => sections.next::<u32, _>(count, indices),
            }?;
        }
        let values = match (block.value_bytes, values) {
            (8, Values::F64(spare)) => sections.next::<f64, _>(count, spare)?.into(),
            (8, _) => sections.next::<f64, f64>(count, Vec::new())?.into(),
            (bytes, spare) => {
                let spare = if let Values::F32(spare) = spare { spare } else { Vec::new() };
                Values::F32(match bytes {
                    1 => sections.next::<u8, _>(count, spare),
                    2 => sections.next::<u16, _>(count, spare),
                    _ => sections.next::<f32, _>(count, spare),
                }?)
            }
        };
        if reader.verifies {
            block.verify(sections.checksum)?;
        }
        Ok(match self.is_sparse {
            true => Block::Sparse(Sparse { cols: self.width, starts, indices, values }),
            false => Block::Dense(Dense { rows: lines, cols: self.width, values }),
        })
    }
}

impl Descriptor {
    /// Checks the stored checksum against `found`, which has hashed all of the block's bytes.
    pub(super) fn verify(&self, found: Hasher) -> io::Result<()> {
        let Range { start, end } = self.lines;
        (found.finalize() == self.checksum).then_some(()).ok_or_else(|| {
            damaged(&format!("the checksum of the block of lines {} to {end} is wrong", start + 1))
        })
    }
}

pub fn damaged(why: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("a stored matrix is damaged: {why}"))
}

fn wide(value: impl Into<f64>) -> f64 {
    value.into()
}

/// The smallest size in bytes of a type that holds all these values exactly.
fn narrowest<N: Copy + Into<f64>>(values: &[N]) -> usize {
    let all = |survives: fn(f64) -> bool| values.iter().all(|&value| survives(wide(value)));
    if all(|value| f64::from(value as u8) == value) {
        1
    } else if all(|value| f64::from(value as u16) == value) {
        2
    } else if all(|value| f64::from(value as f32) == value || value.is_nan()) {
        4
    } else {
        8
    }
}

fn put_as<N: Copy, S: Pod>(
    numbers: &[N],
    stored: impl Fn(N) -> S,
    put: &mut dyn FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    numbers.chunks(PIECE).try_for_each(|piece| {
        put(cast_slice(&Vec::from_iter(piece.iter().map(|&number| stored(number)))))
    })
}
