//! MATLAB's level 5 MAT-files (`save -v6` and `-v7`): dense and sparse real matrices.

use std::io::{self, BufReader, Read, SeekFrom};

use flate2::read::ZlibDecoder;

use super::binary::{Kind, Numbers};
use super::compressed::Compressed;
use super::{largest, stack};
use crate::formats::common::{
    Format, ParsedMatrix, ReadError, ReadLimits, ReadOptions, Source, check_shape,
};

const HEADER: u64 = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const SPARSE_CLASS: u32 = 5;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 5..=15;
const COMPLEX: u32 = 0x800;
const LOGICAL: u32 = 0x200;

/// Whether a MAT-file is of version 7.3.
pub fn is_hdf5(start: &[u8]) -> bool {
    matches!(start.get(124..128), Some([0, 2, b'I', b'M'] | [2, 0, b'M', b'I']))
}

pub fn read(
    source: &mut dyn Source,
    options: &ReadOptions,
    limits: &ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
    let mut header = [0; HEADER as usize];
    source.read_exact(&mut header)?;
    let big_endian = match header[124..] {
        [0, 1, b'I', b'M'] => false,
        [1, 0, b'M', b'I'] => true,
        _ => {
            return Err(ReadError::malformed(
                "this is not a level 5 MAT-file; save it with -v7 or -v7.3",
            ));
        }
    };
    let (mut variables, mut offset, end) = (Vec::new(), HEADER, source.seek(SeekFrom::End(0))?);
    while offset < end {
        let (mut elements, length) = open(source, offset, big_endian, limits)?;
        variables.extend(elements.variable()?.map(|variable| (offset, variable)));
        offset += length;
    }
    if offset > end {
        return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
    }
    let shapes =
        variables.iter().map(|(_, variable)| (variable.name.clone(), variable.shape.clone()));
    largest::read(shapes.collect(), options, |chosen| {
        let (mut elements, _) = open(source, variables[chosen].0, big_endian, limits)?;
        elements.variable()?;
        let parsed = elements.matrix(&variables[chosen].1, options)?;
        // Reaching the end verifies a compressed variable's checksum.
        limits.inflate(elements.source, &mut io::sink(), &mut 0)?;
        Ok(parsed)
    })
}

/// Opens the variable at `offset`. Returns a reader of its elements, and the number of bytes that
/// it takes in the file.
fn open<'a>(
    source: &'a mut dyn Source,
    offset: u64,
    big_endian: bool,
    limits: &ReadLimits,
) -> Result<(Elements<'a>, u64), ReadError> {
    source.seek(SeekFrom::Start(offset))?;
    let mut elements = Elements { source: Box::new(BufReader::new(source)), big_endian };
    let (mut kind, length) = (elements.word()?, u64::from(elements.word()?));
    elements.source = Box::new(elements.source.take(length));
    if kind == COMPRESSED {
        elements.source = Box::new(ZlibDecoder::new(elements.source));
        kind = elements.word()?;
        let expanded = elements.word()?.into();
        limits.check(expanded)?;
        elements.source = Box::new(elements.source.take(expanded + 1));
    }
    match kind {
        MATRIX => Ok((elements, 8 + length)),
        _ => Err(ReadError::malformed(format!(
            "there is no variable at byte {offset}: the file is damaged"
        ))),
    }
}

struct Variable {
    name: String,
    flags: u32,
    shape: Vec<u64>,
}

struct Elements<'a> {
    source: Box<dyn Read + 'a>,
    big_endian: bool,
}

impl Elements<'_> {
    fn word(&mut self) -> io::Result<u32> {
        let mut bytes = [0; 4];
        self.source.read_exact(&mut bytes)?;
        Ok(if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    /// Reads the next element with `take`, and skips its padding.
    fn next<T>(
        &mut self,
        take: impl FnOnce(Numbers<&mut dyn Read>) -> Result<T, ReadError>,
    ) -> Result<T, ReadError> {
        let tag = self.word()?;
        // An element of up to four bytes shares its first word with its length.
        let (code, bytes, padded_bytes) = match tag >> 16 {
            0 => self.word().map(u64::from).map(|bytes| (tag, bytes, bytes.next_multiple_of(8)))?,
            bytes => (tag & 0xffff, bytes.into(), 4),
        };
        let (kind, size) = match code {
            1 | 3 | 5 => (Kind::Signed, 1 << (code / 2)),
            2 | 4 | 6 => (Kind::Unsigned, 1 << (code / 2 - 1)),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            16 => (Kind::Unsigned, 1),
            _ => {
                return Err(ReadError::malformed(format!(
                    "the file is damaged: it has an element of type {code}"
                )));
            }
        };
        let mut content = (&mut self.source).take(padded_bytes);
        let taken = take(Numbers {
            source: &mut content,
            kind,
            size,
            big_endian: self.big_endian,
            count: bytes / size,
        })?;
        io::copy(&mut content, &mut io::sink())?;
        Ok(taken)
    }

    fn short(&mut self) -> Result<Vec<u32>, ReadError> {
        self.next(|numbers| Numbers { count: numbers.count.min(256), ..numbers }.indices())
    }

    /// Reads a variable's header. Returns `None` if it is not an array of real numbers.
    fn variable(&mut self) -> Result<Option<Variable>, ReadError> {
        let flags = self.short()?.first().copied().unwrap_or(0);
        if !NUMERIC_CLASSES.contains(&(flags & 0xff)) || flags & COMPLEX != 0 {
            return Ok(None);
        }
        let (shape, name) = (self.short()?, self.short()?);
        let name: String = name.into_iter().filter_map(char::from_u32).collect();
        // A variable without a name holds MATLAB's own data about objects.
        let is_matrix = !name.is_empty() && (2..=4).contains(&shape.len());
        Ok(is_matrix.then(|| Variable {
            name,
            flags,
            shape: shape.into_iter().map(u64::from).collect(),
        }))
    }

    fn matrix(
        &mut self,
        Variable { flags, shape, .. }: &Variable,
        options: &ReadOptions,
    ) -> Result<ParsedMatrix, ReadError> {
        if flags & 0xff != SPARSE_CLASS {
            return stack::read(
                shape,
                false,
                || self.next(|numbers| numbers.values()),
                Format::Mat,
                options,
            );
        }
        let shape = check_shape(shape[0], shape[1])?;
        let (mut indices, offsets) =
            (self.next(|numbers| numbers.indices())?, self.next(|numbers| numbers.indices())?);
        // The arrays may be longer than the number of entries (MATLAB's `nzmax`).
        let count = offsets.last().map_or(0, |&end| end as usize);
        indices.truncate(count);
        // MATLAB tags the bytes of a logical matrix as doubles, so they cannot be decoded. They are
        // not needed, since every listed entry is true.
        let mut values = match flags & LOGICAL {
            0 => self.next(|numbers| numbers.values())?.into_f64(),
            _ => vec![1.0; indices.len()],
        };
        values.truncate(count);
        Ok(ParsedMatrix::new(
            Compressed { by_rows: false, offsets, indices, values }.into_matrix(shape)?,
            Format::Mat,
        ))
    }
}
