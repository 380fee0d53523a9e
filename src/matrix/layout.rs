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

use std::io::{self, Read, Write};

use bytemuck::Pod;

use super::dense::Dense;
use super::either::Matrix;
use super::labels::{Labelled, Labels};
use super::sparse::Sparse;
use super::values::{Values, with_values};

const _: () = assert!(
    cfg!(target_endian = "little") && size_of::<usize>() == 8,
    "arrays are stored as they lie in the memory of a 64-bit little-endian machine"
);

const MAGIC: u64 = u64::from_le_bytes(*b"NMFMATRX");
const VERSION: u64 = 1;
const SPARSE: u64 = 1;
const SINGLE: u64 = 2;
/// Bytes moved at a time, so that the checksum finds them in the cache.
const BATCH: usize = 256 * 1024;

/// Returns the size of the object.
pub fn write(content: &Labelled, mut out: impl Write) -> io::Result<u64> {
    let Labelled { matrix, labels } = content;
    let labels = serde_json::to_vec(&(&labels.rows, &labels.cols))?;
    let flags = if matches!(matrix, Matrix::Sparse(_)) { SPARSE } else { 0 }
        | if matches!(matrix.values(), Values::F32(_)) { SINGLE } else { 0 };
    let (rows, cols) = matrix.shape();
    let (mut checksum, mut size) = (crc32fast::Hasher::new(), 0);
    let mut put = |bytes: &[u8]| {
        size += bytes.len() as u64;
        bytes.chunks(BATCH).try_for_each(|batch| {
            checksum.update(batch);
            out.write_all(batch)
        })
    };
    put(bytemuck::cast_slice(&[MAGIC, VERSION, flags]))?;
    put(bytemuck::cast_slice(&[rows, cols, matrix.values().len(), labels.len()]))?;
    put(&labels)?;
    if let Matrix::Sparse(sparse) = matrix {
        put(bytemuck::cast_slice(&sparse.starts))?;
        put(bytemuck::cast_slice(&sparse.indices))?;
    }
    with_values!(matrix.values(), values => put(bytemuck::cast_slice(values)))?;
    out.write_all(&checksum.finalize().to_le_bytes()).map(|()| size + 4)
}

/// Reads an object of `size` bytes.
pub fn read(source: &mut dyn Read, size: u64) -> io::Result<Labelled> {
    let mut object = Reader::new(source, size);
    let Head { flags, rows, cols, count, labels } = object.head()?;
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

/// Passes an object on, and fails if its checksum is wrong.
pub fn copy(source: &mut dyn Read, size: u64, out: &mut dyn Write) -> io::Result<()> {
    let mut object = Reader::new(source, size);
    while object.left > 4 {
        out.write_all(&object.take(BATCH.min(object.left - 4))?)?;
    }
    out.write_all(&object.verified()?.to_le_bytes())
}

/// Reads no further than the labels, and so cannot verify the checksum.
pub fn read_labels(source: &mut dyn Read, size: u64) -> io::Result<Labels> {
    Ok(Reader::new(source, size).head()?.labels)
}

struct Head {
    flags: u64,
    rows: usize,
    cols: usize,
    count: usize,
    labels: Labels,
}

struct Reader<R> {
    source: R,
    left: usize,
    checksum: crc32fast::Hasher,
}

impl<R: Read> Reader<R> {
    fn new(source: R, size: u64) -> Self {
        Self { source, left: size as usize, checksum: crc32fast::Hasher::new() }
    }

    fn head(&mut self) -> io::Result<Head> {
        let (kind, sizes) = (self.take::<u64>(3)?, self.take::<usize>(4)?);
        if kind[..2] != [MAGIC, VERSION] {
            return Err(damaged("it is not a matrix in a layout that this version knows"));
        }
        let (rows, cols) = serde_json::from_slice(&self.take(sizes[3])?)?;
        let labels = Labels { rows, cols };
        Ok(Head { flags: kind[2], rows: sizes[0], cols: sizes[1], count: sizes[2], labels })
    }

    /// Reads the checksum at the end.
    fn verified(&mut self) -> io::Result<u32> {
        let computed = self.checksum.clone().finalize();
        if self.take::<u32>(1)?[0] == computed {
            Ok(computed)
        } else {
            Err(damaged("its checksum is wrong"))
        }
    }

    fn take<E: Pod>(&mut self, count: usize) -> io::Result<Vec<E>> {
        let left = self.left.checked_sub(count.saturating_mul(size_of::<E>()));
        self.left = left.ok_or_else(|| damaged("it is cut short"))?;
        let mut elements = Vec::with_capacity(count);
        while elements.len() < count {
            let done = elements.len();
            elements.resize(count.min(done + BATCH / size_of::<E>()), E::zeroed());
            let batch = bytemuck::cast_slice_mut::<E, u8>(&mut elements[done..]);
            self.source.read_exact(batch)?;
            self.checksum.update(batch);
        }
        Ok(elements)
    }
}

fn damaged(why: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("a stored matrix is damaged: {why}"))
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
