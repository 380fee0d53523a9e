//! Hands a file to the reader of its format: in this process if that is safe, and otherwise in a
//! child process.

use std::io::{self, Seek};

use super::archive::{Archive, Member};
use super::arrays::{mat, npz};
use super::common::{
    Compression, Format, LARGEST_DICTIONARY, NameFiles, ParsedMatrix, ReadError, ReadErrorKind,
    ReadLimits, ReadOptions, Spill, Spool, first_bytes,
};
use super::parse::parse;
use super::{detect, isolated};
use crate::matrix::MAX_DIMENSION;

/// The most memory that reading takes for each byte of text. The worst case is a number in every
/// other byte.
pub const TEXT_BYTES_PER_BYTE: u64 = 16;

/// Reading a matrix into memory takes up to this many times its size.
const COPIES: u64 = 6;

/// A file that has been expanded, and whose format is known.
pub struct Opened {
    file: Spool,
    /// The size of the file or, for an `.npz`, of its members once they are expanded.
    size: u64,
    format: Format,
    /// Whether the format is so complex that a damaged file could make its reader use unlimited
    /// memory or time.
    needs_isolation: bool,
    compression: Option<Compression>,
    member: Option<String>,
    /// The label files that were uploaded with it, or that lay beside it in its archive.
    names: NameFiles,
}

impl Opened {
    /// The most memory that [`Self::new`] can take.
    pub fn bytes_to_open(file: &mut Spool, names: &mut NameFiles) -> io::Result<u64> {
        let mut dictionary = 0;
        for file in [file].into_iter().chain(&mut names.features).chain(&mut names.barcodes) {
            let start = first_bytes(file)?;
            if Compression::of(&start).is_some() || Archive::may_begin(&start) {
                dictionary = LARGEST_DICTIONARY;
            }
        }
        Ok(dictionary + (4 << 20))
    }

    /// Decompresses and unpacks the file, and detects its format unless `options` name one. The
    /// `given` label files take precedence over those in an archive.
    pub fn new(
        file: Spool,
        given: NameFiles,
        options: &ReadOptions,
        limits: &ReadLimits,
    ) -> Result<Self, ReadError> {
        let (mut file, compression) = limits.expand(file, &mut 0)?;
        let taken = Archive::open(&mut file)?
            .map(|archive| archive.take(options.member.as_deref(), limits));
        let (mut file, member, names) = match taken.transpose()? {
            Some(Member { name, file, names }) => (file, Some(name), names),
            None => (file, None, NameFiles::default()),
        };
        let expanded = |file: Option<Spool>, part| {
            let file = file.map(|file| limits.expand(file, &mut 0).map(|(file, _)| file));
            file.transpose().map_err(|error| error.within(part))
        };
        let names = NameFiles {
            features: expanded(given.features, "features")?.or(names.features),
            barcodes: expanded(given.barcodes, "barcodes")?.or(names.barcodes),
        };
        file.rewind()?;
        let format = options.format.map_or_else(|| detect::detect(&mut file), Ok)?;
        let needs_isolation = match format {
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
        Ok(Self { size, file, format, needs_isolation, compression, member, names })
    }

    /// The most memory that reading it can take.
    pub fn worst_case_bytes(&self) -> u64 {
        let names = [&self.names.features, &self.names.barcodes].into_iter().flatten();
        // In the worst case every label is one letter, and takes 40 bytes of memory for each byte
        // of its file.
        self.worst_case_of_file() + 40 * names.flat_map(Spool::size).sum::<u64>()
    }

    fn worst_case_of_file(&self) -> u64 {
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
            Format::Mat if !self.needs_isolation => 12_000 * self.size + empty_rows,
            // A library that wants more than this has been misled by the file.
            _ => (512 << 20) + 400 * self.size,
        }
    }

    /// Forces reading in this process. A test or a fuzzer cannot start the child, and must see a
    /// reader's panic.
    #[cfg(any(test, fuzzing))]
    pub fn unisolated(self) -> Self {
        Self { needs_isolation: false, ..self }
    }

    /// Whether a matrix that does not fit in memory can be read into blocks.
    fn can_stream(&self) -> bool {
        use Format::*;
        matches!(self.format, Csv | Tsv | Gct | Mtx | Uci | Npy | Npz | Parquet | H5ad | H5)
    }

    /// Reads the file within `memory` bytes. If `may_stream`, a matrix that needs more is spilled
    /// to the disk, provided that its format allows it.
    pub fn read(
        self,
        options: &ReadOptions,
        limits: &ReadLimits,
        memory: u64,
        may_stream: bool,
    ) -> Result<ParsedMatrix, ReadError> {
        let (format, worst_case) = (self.format, self.worst_case_of_file());
        let limits = &mut limits.clone();
        limits.memory = if self.worst_case_bytes() > memory { memory } else { u64::MAX };
        if !may_stream || !self.can_stream() {
            limits.spill = Spill::default();
        } else if worst_case > memory && limits.spill.is_off() {
            limits.spill = Spill::new(&limits.scratch, memory / COPIES);
        }
        let mut parsed = if worst_case > memory {
            isolated::read(self.file, format, options, limits, memory, ReadErrorKind::NoMemory)
        } else if self.needs_isolation {
            isolated::read(self.file, format, options, limits, worst_case, ReadErrorKind::Malformed)
        } else {
            parse(self.file, format, options, limits)
        }?;
        (parsed.read_as.compression, parsed.read_as.member) = (self.compression, self.member);
        parsed.finished(options, self.names, limits)
    }
}
