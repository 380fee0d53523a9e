//! NumPy's `.npy`: any real type, either order and either byte order. Never pickles.

use std::io::{self, Read, Write};

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::error::{cell_place, check_cell, check_shape};
use super::{Format, ReadError, Reading, Source};
use crate::matrix::{Dense, Matrix, Values, with_values};

/// NumPy itself refuses headers over 10000 bytes.
const LONGEST_HEADER: usize = 16_384;

/// Once this many numbers have really arrived, room is reserved for those still promised.
const TRUSTED_AFTER: usize = 1 << 20;

pub fn read(source: &mut dyn Source) -> Result<Reading, ReadError> {
    Ok(Reading::new(Array::open(source)?.into_matrix()?, Format::Npy))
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

    pub fn into_matrix(self) -> Result<Matrix, ReadError> {
        let &[rows, cols] = self.shape() else {
            return Err(ReadError::malformed(format!(
                "the array has shape {:?}; reshape it to two dimensions",
                self.shape()
            )));
        };
        let (rows, cols) = check_shape(rows, cols)?;
        let matrix = match self.header.order() {
            Order::C => Matrix::Dense(Dense::new(rows, cols, self.into_values()?)),
            Order::Fortran => {
                Matrix::Dense(Dense::new(cols, rows, self.into_values()?)).transposed()
            }
        };
        for at in 0..rows * cols {
            check_cell(matrix.values().get(at), || cell_place(at / cols, at % cols))?;
        }
        Ok(matrix)
    }

    /// The numbers in the file's order. Memory grows as they arrive, not as the header claims.
    pub fn into_values(self) -> Result<Values, ReadError> {
        let DType::Plain(kind) = self.header.dtype() else {
            return Err(ReadError::malformed("the array holds records; save plain numbers"));
        };
        let big_endian = kind.endianness() == Endianness::Big;
        macro_rules! decode {
            ($stored:ty as $held:ty) => {
                self.decode(big_endian, |bytes| <$stored>::from_le_bytes(bytes) as $held)?.into()
            };
        }
        Ok(match (kind.type_char(), kind.size_field()) {
            (TypeChar::Bool | TypeChar::Uint, 1) => decode!(u8 as f32),
            (TypeChar::Uint, 2) => decode!(u16 as f32),
            (TypeChar::Uint, 4) => decode!(u32 as f64),
            (TypeChar::Uint, 8) => decode!(u64 as f64),
            (TypeChar::Int, 1) => decode!(i8 as f32),
            (TypeChar::Int, 2) => decode!(i16 as f32),
            (TypeChar::Int, 4) => decode!(i32 as f64),
            (TypeChar::Int, 8) => decode!(i64 as f64),
            (TypeChar::Float, 2) => {
                self.decode(big_endian, |bytes| half::f16::from_le_bytes(bytes).to_f32())?.into()
            }
            (TypeChar::Float, 4) => self.decode(big_endian, f32::from_le_bytes)?.into(),
            (TypeChar::Float, 8) => self.decode(big_endian, f64::from_le_bytes)?.into(),
            _ => {
                return Err(ReadError::malformed(format!(
                    "the array's type is {kind}; save it as integers or floats, with .astype(float)"
                )));
            }
        })
    }

    /// An index that `u32` cannot hold becomes its largest value, which is outside every matrix.
    pub fn into_indices(self) -> Result<Vec<u32>, ReadError> {
        let narrow = |index: i64| u32::try_from(index).unwrap_or(u32::MAX);
        match self.header.dtype().descr().as_str() {
            "'<i4'" => self.decode(false, |bytes| narrow(i32::from_le_bytes(bytes).into())),
            "'<i8'" => self.decode(false, |bytes| narrow(i64::from_le_bytes(bytes))),
            _ => Ok(self
                .into_values()?
                .into_f64()
                .into_iter()
                .map(|index| narrow(index as i64))
                .collect()),
        }
    }

    fn decode<const SIZE: usize, N>(
        mut self,
        big_endian: bool,
        number: impl Fn([u8; SIZE]) -> N,
    ) -> Result<Vec<N>, ReadError> {
        let mut left = self.header.len();
        let (mut numbers, mut buffer) = (Vec::new(), vec![[0; SIZE]; 8192]);
        while left > 0 {
            let batch = &mut buffer[..left.min(8192) as usize];
            self.data.read_exact(batch.as_flattened_mut())?;
            if big_endian {
                batch.iter_mut().for_each(|bytes| bytes.reverse());
            }
            numbers.extend(batch.iter().map(|&bytes| number(bytes)));
            left -= batch.len() as u64;
            // Growing by doubling would copy it all, and briefly need half as much again.
            if numbers.len() == TRUSTED_AFTER {
                let _ = numbers.try_reserve_exact(left.min(1000 * TRUSTED_AFTER as u64) as usize);
            }
        }
        // Reaching the end also makes an archive verify its checksum.
        if self.data.read(&mut [0])? > 0 {
            return Err(ReadError::malformed("there is more data than the array's header says"));
        }
        Ok(numbers)
    }

    /// The content of an array that holds one short ASCII string, as bytes or as Unicode.
    pub fn into_word(self) -> Result<String, ReadError> {
        let mut bytes = Vec::new();
        self.data.take(64).read_to_end(&mut bytes)?;
        Ok(bytes.into_iter().filter(|&byte| byte != 0).map(char::from).collect())
    }
}

/// The header's parser recurses and multiplies without limits, so they are set here.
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

pub fn write(matrix: &Dense, out: &mut dyn Write) -> io::Result<()> {
    let (rows, cols) = (matrix.rows, matrix.cols);
    let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({rows}, {cols}), }}");
    // The format pads the header with spaces, so that the data starts at byte 128.
    out.write_all(b"\x93NUMPY\x01\x00\x76\x00")?;
    writeln!(out, "{header:117}")?;
    with_values!(&matrix.values, values => values.chunks(32_768).try_for_each(|batch| write_doubles(batch, out)))
}

fn write_doubles(numbers: &[impl Copy + Into<f64>], out: &mut dyn Write) -> io::Result<()> {
    let bytes: Vec<_> = numbers.iter().map(|&number| f64::to_le_bytes(number.into())).collect();
    out.write_all(bytes.as_flattened())
}
