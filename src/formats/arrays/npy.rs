//! NumPy's `.npy`, with any real type, in C or Fortran order and in either byte order. Pickled
//! arrays are never read.

use std::io::{self, Read, Write};
use std::ops::Range;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::binary::{Kind, Numbers};
use super::{slabs, stack};
use crate::formats::common::{
    Format, ParsedMatrix, ReadError, ReadLimits, ReadOptions, Source, check_shape,
};
use crate::matrix::{Dense, Rows, Values, in_batches};

/// NumPy itself refuses headers over 10000 bytes.
const LONGEST_HEADER: usize = 16_384;

pub fn read(
    source: &mut dyn Source,
    options: &ReadOptions,
    limits: &ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
    Array::open(source)?.into_parsed(Format::Npy, options, limits)
}

/// An array whose header has been read.
pub struct Array<R> {
    header: NpyHeader,
    data: R,
}

impl<R: Read> Array<R> {
    pub fn open(mut data: R) -> Result<Self, ReadError> {
        let mut bytes = vec![0; 12];
        data.read_exact(&mut bytes)?;
        if !bytes.starts_with(b"\x93NUMPY") {
            return Err(ReadError::malformed("this is not a .npy array"));
        }
        let length = match bytes[6] {
            1 => 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]])),
            _ => 12 + u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]) as usize,
        };
        if !(12..=LONGEST_HEADER).contains(&length) {
            return Err(ReadError::malformed(format!("the .npy header claims {length} bytes")));
        }
        bytes.resize(length, 0);
        data.read_exact(&mut bytes[12..])?;
        check_header_text(&bytes[10..])?;
        Ok(Self { header: NpyHeader::from_reader(&bytes[..])?, data })
    }

    pub fn shape(&self) -> &[u64] {
        self.header.shape()
    }

    /// Whether the array holds pickled Python objects, which cannot be read without running code
    /// from the file.
    pub fn is_pickled(&self) -> bool {
        matches!(self.header.dtype(), DType::Plain(element) if element.type_char() == TypeChar::Object)
    }

    pub fn into_parsed(
        mut self,
        format: Format,
        options: &ReadOptions,
        limits: &ReadLimits,
    ) -> Result<ParsedMatrix, ReadError> {
        let (shape, by_rows) = (self.shape().to_vec(), self.header.order() == Order::C);
        let (&[rows, cols], Some(scratch)) =
            (&shape[..], limits.spill.folder_for(8 * self.count()))
        else {
            return stack::read(&shape, by_rows, || self.into_values(), format, options);
        };
        let width = if by_rows { cols } else { rows };
        let next = |lines: Range<usize>| self.next(lines.len() as u64 * width)?.values();
        let matrix = slabs::dense(scratch, check_shape(rows, cols)?, by_rows, next)?;
        self.end().map(|()| ParsedMatrix::new(matrix, format))
    }

    pub fn count(&self) -> u64 {
        self.header.len()
    }

    /// The numbers in the file's order.
    pub fn into_values(mut self) -> Result<Values, ReadError> {
        let values = self.next(self.count())?.values()?;
        self.end().map(|()| values)
    }

    pub fn into_indices(mut self) -> Result<Vec<u32>, ReadError> {
        let indices = self.next(self.count())?.indices()?;
        self.end().map(|()| indices)
    }

    /// The next `count` numbers of the array.
    pub fn next(&mut self, count: u64) -> Result<Numbers<&mut R>, ReadError> {
        let DType::Plain(element) = self.header.dtype() else {
            return Err(ReadError::malformed("the array holds records; save plain numbers"));
        };
        let kind = match element.type_char() {
            TypeChar::Bool | TypeChar::Uint => Kind::Unsigned,
            TypeChar::Int => Kind::Signed,
            TypeChar::Float => Kind::Float,
            _ => {
                return Err(ReadError::malformed(format!(
                    "the array's type is {element}; save it as integers or floats, with .astype(float)"
                )));
            }
        };
        let (size, big_endian) = (element.size_field(), element.endianness() == Endianness::Big);
        Ok(Numbers { source: &mut self.data, kind, size, big_endian, count })
    }

    /// Checks that no data are left. Reading to the end also makes a zip archive verify the
    /// member's checksum.
    pub fn end(mut self) -> Result<(), ReadError> {
        match self.data.read(&mut [0])? {
            0 => Ok(()),
            _ => Err(ReadError::malformed("there is more data than the array's header says")),
        }
    }

    /// Reads the array as strings. Returns `None` unless it is a vector of `count` Unicode strings.
    pub fn into_texts(mut self, count: usize) -> Result<Option<Vec<String>>, ReadError> {
        let DType::Plain(element) = self.header.dtype() else { return Ok(None) };
        if element.type_char() != TypeChar::UnicodeStr || self.shape() != [count as u64] {
            return Ok(None);
        }
        let is_big = element.endianness() == Endianness::Big;
        let code = if is_big { u32::from_be_bytes } else { u32::from_le_bytes };
        let (width, mut bytes) = (element.size_field().saturating_mul(4), Vec::new());
        let text = |_| {
            bytes.clear();
            if self.data.by_ref().take(width).read_to_end(&mut bytes)? as u64 != width {
                return Err(ReadError::malformed("the array ends before its last text"));
            }
            let letter = |bytes: &[u8; 4]| char::from_u32(code(*bytes)).unwrap_or('\u{fffd}');
            let padded = String::from_iter(bytes.as_chunks().0.iter().map(letter));
            Ok(padded.trim_end_matches('\0').to_owned())
        };
        (0..count).map(text).collect::<Result<_, _>>().map(Some)
    }

    /// The content of an array that holds one short ASCII string, as bytes or as Unicode.
    pub fn into_word(self) -> Result<String, ReadError> {
        let mut bytes = Vec::new();
        self.data.take(64).read_to_end(&mut bytes)?;
        Ok(bytes.into_iter().filter(|&byte| byte != 0).map(char::from).collect())
    }
}

/// Refuses a header that is deeply nested or has a huge shape. npyz's parser would overflow its
/// stack on the first, and its arithmetic on the second.
fn check_header_text(text: &[u8]) -> Result<(), ReadError> {
    if text.iter().filter(|byte| b"([{".contains(byte)).count() > 4 {
        return Err(ReadError::malformed("the array holds records; save plain numbers"));
    }
    let shape = text.rsplit(|&byte| byte == b'(').next().unwrap_or_default();
    let sizes = shape.split(|byte| !byte.is_ascii_digit());
    let cells: f64 = sizes
        .filter_map(|size| fast_float2::parse(size).ok())
        .map(|size: f64| size.max(1.0))
        .product();
    if cells > 1e18 {
        return Err(ReadError::malformed("the array's header claims an impossible size"));
    }
    Ok(())
}

fn write_header(element: &str, shape: &str, out: &mut dyn Write) -> io::Result<()> {
    let header = format!("{{'descr': {element}, 'fortran_order': False, 'shape': {shape}, }}");
    // Spaces pad the header, so that the data starts at a multiple of 64 bytes.
    let width = (header.len() + 11).next_multiple_of(64) - 11;
    out.write_all(b"\x93NUMPY\x01\x00")?;
    out.write_all(&(width as u16 + 1).to_le_bytes())?;
    writeln!(out, "{header:width$}")
}

pub fn write(matrix: &dyn Rows, out: &mut dyn Write) -> io::Result<()> {
    write_header("'<f8'", &format!("{:?}", matrix.shape()), out)?;
    matrix.cells(&mut |cells| out.write_all(bytemuck::cast_slice(cells)))
}

/// A structured array with a record for each row. The names of the `fields` must need no escaping.
pub fn write_records(fields: &[String], numbers: &Dense, out: &mut dyn Write) -> io::Result<()> {
    let fields: String = fields.iter().map(|field| format!("('{field}', '<f8'), ")).collect();
    write_header(&format!("[{fields}]"), &format!("({},)", numbers.rows), out)?;
    in_batches(&numbers.values, &mut |cells| out.write_all(bytemuck::cast_slice(cells)))
}

pub fn write_texts(texts: &[String], shape: &str, out: &mut dyn Write) -> io::Result<()> {
    let longest = texts.iter().map(|text| text.chars().count()).max().unwrap_or(0).max(1);
    write_header(&format!("'<U{longest}'"), shape, out)?;
    texts.iter().try_for_each(|text| {
        let letters = text.chars().chain(std::iter::repeat('\0')).take(longest);
        out.write_all(bytemuck::cast_slice(&Vec::from_iter(letters.map(u32::from))))
    })
}
