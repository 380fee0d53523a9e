//! The binary layout of a stored matrix. Integers and floats are little-endian.
//!
//! | bytes | content |
//! |---|---|
//! | 8 | `NMFMATRX` |
//! | 6 × 8 | version, flags (1: sparse, 2: `f32`), rows, cols, count of values, length of the labels |
//! | as stated | the labels: JSON `[rows or null, cols or null]` |
//! | if sparse | rows + 1 row starts as `u64`, then a `u32` column for each value |
//! | the rest | the values, row by row |
//! | 4 | the CRC-32 of everything before |
//!
//! That is version 1, for a matrix in memory. Version 2 is for one in blocks:
//!
//! | bytes | content |
//! |---|---|
//! | 8 + 6 × 8 | as above, with flags (1: sparse, 4: the lines are columns) and the count of blocks |
//! | as stated | the labels |
//! | 9 × 8 for each block | its lines, its values, the bytes of one, its CRC-32, its nonzeros, its missing cells, and as `f64` its sum, greatest and least value |
//! | 4 | the CRC-32 of everything before |
//! | the rest | the blocks, as `blocks/encoding.rs` describes them |
//! | 4 | the CRC-32 of everything before |

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use bytemuck::Pod;

use super::any_matrix::Matrix;
use super::blocks::{
    Block, BlockFormat, BlockWriter, Blocks, Descriptor, SMALL_BLOCK, damaged, most_block_bytes,
};
use super::dense::Dense;
use super::labels::{Labelled, Labels};
use super::sparse::Sparse;
use super::values::{Summary, Values, with_values};
use crate::stop;

const _: () = assert!(
    cfg!(target_endian = "little") && size_of::<usize>() == 8,
    "arrays are stored as they lie in the memory of a 64-bit little-endian machine"
);

const MAGIC: u64 = u64::from_le_bytes(*b"NMFMATRX");
const WHOLE: u64 = 1;
const IN_BLOCKS: u64 = 2;
const SPARSE: u64 = 1;
const SINGLE: u64 = 2;
const BY_COLUMNS: u64 = 4;
const NO_LABELS: &str = "[null,null]";
/// Bytes moved at a time, so that the checksum finds them in the cache.
const BATCH: usize = 256 * 1024;

/// Writes a matrix with its labels, and returns the number of bytes written.
pub fn write(Labelled { matrix, labels }: &Labelled, out: impl Write) -> io::Result<u64> {
    let labels = serde_json::to_vec(&(&labels.rows, &labels.cols))?;
    let flag = |flag, is_set| if is_set { flag } else { 0 };
    let (version, flags, count) = match matrix {
        Matrix::Streamed(blocks) => {
            (IN_BLOCKS, flag(BY_COLUMNS, !blocks.by_rows), blocks.index().len())
        }
        held => (WHOLE, flag(SINGLE, held.values().width() == 4), held.count()),
    };
    let ((rows, cols), mut out) =
        (matrix.shape(), Writer { out, size: 0, checksum: Default::default() });
    out.put(&[MAGIC, version, flags | flag(SPARSE, matrix.is_sparse())])?;
    out.put(&[rows, cols, count, labels.len()])?;
    out.put(&labels)?;
    if let Matrix::Streamed(blocks) = matrix {
        out.put(&Vec::from_iter(blocks.index().iter().map(described)))?;
        out.put_checksum()?;
        (0..count).try_for_each(|at| blocks.copy(at, &mut out))?;
    } else {
        if let Matrix::Sparse(sparse) = matrix {
            out.put(&sparse.starts)?;
            out.put(&sparse.indices)?;
        }
        with_values!(matrix.values(), values => out.put(values))?;
    }
    out.put_checksum().map(|()| out.size)
}

fn described(
    Descriptor { lines, values, value_bytes, checksum, summary, .. }: &Descriptor,
) -> [u64; 9] {
    let Summary { nonzeros, missing, sum, max, min } = *summary;
    let [a, b, c, d, e] =
        [lines.len(), values.len(), *value_bytes, nonzeros, missing].map(|count| count as u64);
    [a, b, c, (*checksum).into(), d, e, sum.to_bits(), max.to_bits(), min.to_bits()]
}

struct Writer<W> {
    out: W,
    size: u64,
    checksum: crc32fast::Hasher,
}

impl<W: Write> Writer<W> {
    fn put<E: Pod>(&mut self, elements: &[E]) -> io::Result<()> {
        self.write_all(bytemuck::cast_slice(elements))
    }

    fn put_checksum(&mut self) -> io::Result<()> {
        self.put(&[self.checksum.clone().finalize()])
    }
}

impl<W: Write> Write for Writer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.out.write(&bytes[..bytes.len().min(BATCH)])?;
        self.checksum.update(&bytes[..count]);
        self.size += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// Reads an object of `size` bytes into memory, whichever its version.
pub fn read(source: &mut dyn Read, size: u64) -> io::Result<Labelled> {
    let mut object = Reader::new(source, size);
    let header = object.header()?;
    if header.version == WHOLE {
        return read_whole(object, header);
    }
    let (form, mut whole) = (header.form(), Block::empty(header.form()));
    let index = object.index(&header)?;
    whole.reserve(index.last().map_or(0, |block| block.values.end));
    for block in index {
        let bytes: Vec<u8> = object.take(form.sections(&block)[2] as usize)?;
        let block = form.decode(&block, &bytes)?;
        whole.append(&block, 0..block.lines());
    }
    object.verified()?;
    let whole = Matrix::from(whole);
    let matrix = if header.flags & BY_COLUMNS == 0 { whole } else { whole.transposed() };
    Ok(Labelled { matrix, labels: header.labels })
}

/// Opens the object that begins at the file's current position. One of version 2 is streamed from
/// that file. One of version 1 is read into memory or, if it is to be `streamed`, copied into
/// blocks in `scratch`.
pub fn open(mut file: File, scratch: &Path, streamed: bool) -> io::Result<Labelled> {
    let (start, end) = (file.stream_position()?, file.metadata()?.len());
    let mut object = Reader::new(BufReader::new(&file), end.saturating_sub(start));
    let header = object.header()?;
    let blocks = match header.version {
        WHOLE if !streamed => return read_whole(object, header),
        WHOLE => {
            let base = end - object.left as u64;
            object.copy_rest(&mut io::sink())?;
            cut(&file, base, &header, scratch)?.well_oriented()?
        }
        _ => {
            let index = object.index(&header)?;
            let base = end - object.left as u64;
            let blocks = Blocks::new(file, base, header.form(), index, scratch);
            if header.flags & BY_COLUMNS == 0 { blocks } else { blocks.transposed() }
        }
    };
    Ok(Labelled { matrix: Matrix::Streamed(blocks), labels: header.labels })
}

/// Copies the arrays of a version 1 object, which begin at offset `base`, into blocks.
fn cut(file: &File, base: u64, header: &Header, scratch: &Path) -> io::Result<Blocks> {
    fn part<E: Pod>(file: &File, base: u64, range: Range<usize>) -> io::Result<Vec<E>> {
        let (mut elements, offset) = (vec![E::zeroed(); range.len()], range.start * size_of::<E>());
        file.read_exact_at(bytemuck::cast_slice_mut(&mut elements), base + offset as u64)
            .map(|()| elements)
    }
    let (&Header { rows, cols, count, flags, .. }, form) = (header, header.form());
    let (starts, [of_indices, of_values]): (Vec<usize>, _) = match form.is_sparse {
        true => (
            part(file, base, 0..rows + 1)?,
            [0, 4 * count].map(|at| base + (8 * (rows + 1) + at) as u64),
        ),
        false => ((0..=rows).map(|row| row * cols).collect(), [base; 2]),
    };
    let (mut writer, mut first) = (BlockWriter::new(scratch, form)?.expecting(rows), 0);
    while first < rows {
        let end = (starts.partition_point(|&start| start <= starts[first] + SMALL_BLOCK) - 1)
            .max(first + 1);
        let span = starts[first]..starts[end];
        let values = match flags & SINGLE {
            0 => Values::F64(part(file, of_values, span.clone())?),
            _ => Values::F32(part(file, of_values, span.clone())?),
        };
        writer.push(&if form.is_sparse {
            let starts = starts[first..=end].iter().map(|start| start - span.start).collect();
            Block::Sparse(Sparse { cols, starts, indices: part(file, of_indices, span)?, values })
        } else {
            Block::Dense(Dense::new(end - first, cols, values))
        })?;
        first = end;
    }
    writer.finish()
}

fn read_whole(mut object: Reader<impl Read>, header: Header) -> io::Result<Labelled> {
    let Header { flags, rows, cols, count, labels, .. } = header;
    let structure = match flags & SPARSE {
        0 => None,
        _ => Some((object.take(rows.saturating_add(1))?, object.take(count)?)),
    };
    let values = match flags & SINGLE {
        0 => Values::F64(object.take(count)?),
        _ => Values::F32(object.take(count)?),
    };
    object.verified()?;
    let matrix = match structure {
        Some((starts, indices)) => Matrix::Sparse(Sparse { cols, starts, indices, values }),
        None => Matrix::Dense(Dense::new(rows, cols, values)),
    };
    Ok(Labelled { matrix, labels })
}

/// Copies an object to `out`, and fails if its checksum is wrong.
pub fn copy(source: &mut dyn Read, size: u64, out: &mut dyn Write) -> io::Result<()> {
    Reader::new(source, size).copy_rest(out)
}

/// Reads no further than the labels, and so cannot verify the checksum.
pub fn read_labels(source: &mut dyn Read, size: u64) -> io::Result<Labels> {
    Ok(Reader::new(source, size).header()?.labels)
}

/// The memory that reading an object takes.
#[derive(Clone, Copy, Default)]
pub struct Footprint {
    pub numbers: u64,
    pub labels: u64,
}

impl Footprint {
    /// Estimates the footprint from the object's header alone. `numbers` is the size of the matrix
    /// in memory, to which this adds what loading takes on the way.
    pub fn of(source: &mut dyn Read, size: u64, numbers: u64) -> io::Result<Self> {
        let (header, label_bytes) = Reader::new(source, size).header_without_labels()?;
        let lines = header.rows.saturating_add(header.cols) as u64;
        let numbers = match (header.version, header.flags & BY_COLUMNS) {
            (WHOLE, _) => numbers,
            (_, 0) => {
                numbers
                    + 2 * most_block_bytes((header.rows, header.cols), header.form().is_sparse)
                        as u64
            }
            _ => 2 * numbers + if header.form().is_sparse { 16 * lines } else { 0 },
        };
        // A label takes at least three bytes of JSON, which bounds their number. The JSON and the
        // parsed labels are briefly in memory together.
        let label_bytes = if label_bytes == NO_LABELS.len() { 0 } else { label_bytes };
        let labels = 48 * lines.min(label_bytes as u64 / 3) + 2 * label_bytes as u64;
        Ok(Self { numbers, labels })
    }

    pub fn whole(self) -> u64 {
        self.numbers + self.labels
    }
}

pub(super) struct Header {
    version: u64,
    flags: u64,
    pub rows: usize,
    pub cols: usize,
    count: usize,
    labels: Labels,
}

impl Header {
    /// The size of one value in bytes, if the object is a dense matrix of version 1.
    pub fn dense_width(&self) -> Option<usize> {
        let width = if self.flags & SINGLE == 0 { 8 } else { 4 };
        (self.version == WHOLE && self.flags & SPARSE == 0).then_some(width)
    }

    fn form(&self) -> BlockFormat {
        let width = if self.flags & BY_COLUMNS == 0 { self.cols } else { self.rows };
        BlockFormat { width, is_sparse: self.flags & SPARSE != 0 }
    }
}

pub(super) struct Reader<R> {
    source: R,
    pub left: usize,
    checksum: crc32fast::Hasher,
}

impl<R: Read> Reader<R> {
    pub fn new(source: R, size: u64) -> Self {
        Self { source, left: size as usize, checksum: crc32fast::Hasher::new() }
    }

    /// Reads the header up to the labels. Also returns the length in bytes of the labels, which
    /// come next.
    pub fn header_without_labels(&mut self) -> io::Result<(Header, usize)> {
        let (kind, sizes) = (self.take::<u64>(3)?, self.take::<usize>(4)?);
        if kind[0] != MAGIC || ![WHOLE, IN_BLOCKS].contains(&kind[1]) {
            return Err(damaged("it is not a matrix in a layout that this version knows"));
        } else if sizes[3] > self.left {
            return Err(damaged("it is cut short"));
        }
        let (version, flags, labels) = (kind[1], kind[2], Labels::default());
        Ok((
            Header { version, flags, rows: sizes[0], cols: sizes[1], count: sizes[2], labels },
            sizes[3],
        ))
    }

    fn header(&mut self) -> io::Result<Header> {
        let (header, label_bytes) = self.header_without_labels()?;
        let (rows, cols) = serde_json::from_slice(&self.take(label_bytes)?)?;
        Ok(Header { labels: Labels { rows, cols }, ..header })
    }

    fn index(&mut self, header: &Header) -> io::Result<Vec<Descriptor>> {
        let (described, mut index) = (self.take::<[usize; 9]>(header.count)?, Vec::new());
        self.verified()?;
        for [lines, count, bytes, checksum, nonzeros, missing, floats @ ..] in described {
            let [sum, max, min] = floats.map(|bits| f64::from_bits(bits as u64));
            let summary = Summary { nonzeros, missing, sum, max, min };
            index.push(header.form().after(
                &index,
                [lines, count, bytes],
                checksum as u32,
                summary,
            ));
        }
        Ok(index)
    }

    /// Copies the rest of the object to `out`, and fails if the checksum at its end is wrong.
    fn copy_rest(mut self, out: &mut dyn Write) -> io::Result<()> {
        while self.left > 4 {
            out.write_all(&self.take(BATCH.min(self.left - 4))?)?;
        }
        out.write_all(&self.verified()?.to_le_bytes())
    }

    /// Reads a checksum, and verifies it against all the bytes that were read before it.
    pub fn verified(&mut self) -> io::Result<u32> {
        let computed = self.checksum.clone().finalize();
        if self.take::<u32>(1)?[0] == computed {
            Ok(computed)
        } else {
            Err(damaged("its checksum is wrong"))
        }
    }

    pub fn take<E: Pod>(&mut self, count: usize) -> io::Result<Vec<E>> {
        let left = self.left.checked_sub(count.saturating_mul(size_of::<E>()));
        self.left = left.ok_or_else(|| damaged("it is cut short"))?;
        let mut elements = Vec::with_capacity(count);
        while elements.len() < count {
            stop::check();
            let done = elements.len();
            elements.resize(count.min(done + BATCH / size_of::<E>()), E::zeroed());
            let batch = bytemuck::cast_slice_mut::<E, u8>(&mut elements[done..]);
            self.source.read_exact(batch)?;
            self.checksum.update(batch);
        }
        Ok(elements)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::Triplets;

    fn sample() -> (Labelled, Vec<u8>) {
        let mut triplets = Triplets::default();
        triplets.push(1, 2, 0.1);
        let content = Labelled {
            matrix: Matrix::Sparse(triplets.into_sparse(2, 3)),
            labels: Labels { rows: Some(vec!["é".into(), "\"".into()]), cols: None },
        };
        let mut bytes = Vec::new();
        write(&content, &mut bytes).unwrap();
        (content, bytes)
    }

    #[test]
    fn a_matrix_reads_back_whole() {
        let (content, bytes) = sample();
        assert_eq!(read(&mut &bytes[..], bytes.len() as u64).unwrap(), content);
    }

    #[test]
    fn any_changed_or_lost_byte_is_noticed() {
        let (_, bytes) = sample();
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 0x41;
            assert!(read(&mut &changed[..], bytes.len() as u64).is_err(), "byte {at} changed");
            assert!(read(&mut &bytes[..at], at as u64).is_err(), "cut at {at}");
        }
    }
}
