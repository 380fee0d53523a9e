//! Hands a file to the reader of its format: here if that is safe, and else in another process.

use std::io::Seek;

use super::archive::{Archive, Member};
use super::arrays::{mat, npz};
use super::common::{
    Compression, Fault, Format, NameFiles, Overflow, ReadError, ReadOptions, Reading, Room, Spool,
    first_bytes,
};
use super::parse::parse;
use super::{detect, isolated};
use crate::matrix::MAX_DIMENSION;

/// The memory that a byte of text can take while it is read, when every other one is a number.
pub const TEXT_BYTES_PER_BYTE: u64 = 16;

/// Reading a matrix into memory takes up to so many times its size.
const COPIES: u64 = 6;

/// A file that has been expanded, and whose format is known.
pub struct Opened {
    file: Spool,
    /// Of an `.npz`, that of its members.
    size: u64,
    format: Format,
    /// Whether it is binary, with a structure that could mislead its reader without limit.
    is_foreign: bool,
    compression: Option<Compression>,
    member: Option<String>,
    /// The labels that an archive had beside it.
    names: NameFiles,
}

impl Opened {
    /// Tells the format from the content, unless `options` name one.
    pub fn new(file: Spool, options: &ReadOptions, room: &Room) -> Result<Self, ReadError> {
        let (mut file, compression) = room.expand(file, &mut 0)?;
        let taken =
            Archive::open(&mut file)?.map(|archive| archive.take(options.member.as_deref(), room));
        let (mut file, member, names) = match taken.transpose()? {
            Some(Member { name, file, names }) => (file, Some(name), names),
            None => (file, None, NameFiles::default()),
        };
        file.rewind()?;
        let format = options.format.map_or_else(|| detect::detect(&mut file), Ok)?;
        let is_foreign = match format {
            Format::Csv
            | Format::Tsv
            | Format::Gct
            | Format::Json
            | Format::Mtx
            | Format::Uci
            | Format::Svmlight
            | Format::Npy
            | Format::Npz => false,
            Format::Mat => mat::is_hdf5(&first_bytes(&mut file)?),
            _ => true,
        };
        let size = match (format, file.size()?) {
            (Format::Npz, size) => npz::expanded_size(&mut file)?.min(1000 * size),
            (_, size) => size,
        };
        Ok(Self { size, file, format, is_foreign, compression, member, names })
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
            Format::Mtx | Format::Uci | Format::Svmlight => {
                TEXT_BYTES_PER_BYTE * self.size + empty_rows
            }
            Format::Npz => 32 * self.size + empty_rows,
            // Deflate shrinks zeros a thousandfold.
            Format::Mat if !self.is_foreign => 12_000 * self.size + empty_rows,
            // A library that wants more than this has been misled by the file.
            _ => (512 << 20) + 400 * self.size,
        }
    }

    /// For a test or a fuzzer, which cannot start the other process and must see a reader fail.
    #[cfg(any(test, fuzzing))]
    pub fn unisolated(self) -> Self {
        Self { is_foreign: false, ..self }
    }

    /// Whether a matrix that does not fit in memory can be read into blocks.
    fn can_stream(&self) -> bool {
        use Format::*;
        matches!(self.format, Csv | Tsv | Gct | Mtx | Uci | Npy | Npz | Parquet | H5ad | H5)
    }

    /// Reads it within this much `memory`. One that `may_stream` can be larger than that.
    pub fn read(
        self,
        options: &ReadOptions,
        names: NameFiles,
        room: &Room,
        memory: u64,
        may_stream: bool,
    ) -> Result<Reading, ReadError> {
        let (format, worst_case) = (self.format, self.worst_case_bytes());
        let room = &mut room.clone();
        if !may_stream || !self.can_stream() {
            room.overflow = Overflow::default();
        } else if worst_case > memory && room.overflow.is_off() {
            room.overflow = Overflow::new(&room.scratch, memory / COPIES);
        }
        let mut reading = if worst_case > memory {
            isolated::read(self.file, format, options, room, memory, Fault::NoMemory)
        } else if self.is_foreign {
            isolated::read(self.file, format, options, room, worst_case, Fault::Malformed)
        } else {
            parse(self.file, format, options, room)
        }?;
        (reading.read_as.compression, reading.read_as.member) = (self.compression, self.member);
        let names = NameFiles {
            features: names.features.or(self.names.features),
            barcodes: names.barcodes.or(self.names.barcodes),
        };
        reading.finished(options, names, room)
    }
}
