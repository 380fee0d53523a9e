//! Hands a file to the reader of its format: here if that is safe, and else in another process.

use super::common::{
    Compression, Fault, Format, NameFiles, ReadError, ReadOptions, Reading, Room, Spool,
};
use super::parse::parse;
use super::{detect, isolated};
use crate::matrix::MAX_DIMENSION;

/// The memory that a byte of text can take while it is read, when every other one is a number.
pub const TEXT_BYTES_PER_BYTE: u64 = 16;

/// A file that has been expanded, and whose format is known.
pub struct Opened {
    file: Spool,
    size: u64,
    format: Format,
    compression: Option<Compression>,
}

impl Opened {
    /// Tells the format from the content, unless `options` name one.
    pub fn new(file: Spool, options: &ReadOptions, room: &Room) -> Result<Self, ReadError> {
        let (mut file, compression) = room.expand(file)?;
        let format = options.format.map_or_else(|| detect::detect(&mut file), Ok)?;
        Ok(Self { size: file.size()?, file, format, compression })
    }

    /// The most memory that reading it can take.
    pub fn worst_case_bytes(&self) -> u64 {
        // A sparse matrix takes memory for its empty rows too.
        let empty_rows = 16 * MAX_DIMENSION as u64;
        match self.format {
            Format::Npy => 12 * self.size,
            Format::Csv | Format::Tsv | Format::Gct | Format::Json => {
                TEXT_BYTES_PER_BYTE * self.size
            }
            Format::Mtx => TEXT_BYTES_PER_BYTE * self.size + empty_rows,
            // Deflate shrinks zeros a thousandfold.
            Format::Npz | Format::Mat => 12_000 * self.size + empty_rows,
            // A library that wants more than this has been misled by the file.
            Format::Xlsx | Format::Ods | Format::H5ad | Format::H5 | Format::Parquet => {
                (512 << 20) + 400 * self.size
            }
        }
    }

    /// Reads it within this much `memory`.
    pub fn read(
        self,
        options: &ReadOptions,
        names: NameFiles,
        room: &Room,
        memory: u64,
    ) -> Result<Reading, ReadError> {
        let (format, worst_case) = (self.format, self.worst_case_bytes());
        let mut reading = if worst_case > memory {
            isolated::read(self.file, format, options, room, memory, Fault::NoMemory)
        } else if matches!(
            format,
            Format::Xlsx | Format::Ods | Format::H5ad | Format::H5 | Format::Parquet
        ) {
            isolated::read(self.file, format, options, room, worst_case, Fault::Malformed)
        } else {
            parse(self.file, format, options, room)
        }?;
        reading.read_as.compression = self.compression;
        reading.finished(options, names, room)
    }
}
