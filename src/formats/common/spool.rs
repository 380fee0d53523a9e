//! An uploaded file, in memory or on disk, and its expansion if it is compressed.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

use super::error::{ReadError, ReadErrorKind};
use super::options::Compression;
use super::progress::ReadProgress;
use super::source::first_bytes;
use super::spill::Spill;
use crate::stop;

/// A file up to this size is kept in memory.
pub const IN_MEMORY: usize = 1 << 20;

/// The largest dictionary that a compressed file may ask for: that of `zstd --long`, and twice that
/// of `xz -9`.
pub const LARGEST_DICTIONARY: u64 = 128 << 20;

pub enum Spool {
    Memory(Cursor<Bytes>),
    Disk(File),
}

impl From<Vec<u8>> for Spool {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Memory(Cursor::new(bytes.into()))
    }
}

impl Spool {
    pub fn size(&self) -> io::Result<u64> {
        match self {
            Self::Memory(bytes) => Ok(bytes.get_ref().len() as u64),
            Self::Disk(file) => Ok(file.metadata()?.len()),
        }
    }
}

impl Read for Spool {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Memory(cursor) => cursor.read(buffer),
            Self::Disk(file) => {
                stop::check();
                file.read(buffer)
            }
        }
    }
}

impl Seek for Spool {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        match self {
            Self::Memory(cursor) => cursor.seek(position),
            Self::Disk(file) => file.seek(position),
        }
    }
}

/// The limits and the resources for reading one file.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct ReadLimits {
    /// Where nameless temporary files go.
    pub scratch: PathBuf,
    /// How many bytes compressed content may expand to.
    pub max_expanded_bytes: u64,
    pub max_json_depth: u8,
    pub spill: Spill,
    /// The memory that is left for decompressing, and for what follows a format's reader.
    pub memory: u64,
    #[serde(skip)]
    pub progress: Arc<ReadProgress>,
}

impl ReadLimits {
    pub fn new(scratch: PathBuf, max_expanded_bytes: u64, max_json_depth: u8) -> Self {
        let (spill, progress) = Default::default();
        Self { scratch, max_expanded_bytes, max_json_depth, spill, memory: u64::MAX, progress }
    }

    /// Spills the matrix to the disk even if it would fit in memory, because it is going to be
    /// streamed.
    pub fn always_spill(&mut self) {
        self.spill = Spill::new(&self.scratch, 0);
    }

    /// Deducts `bytes` from the memory that is left, or fails. `what` names the step that needs
    /// them, for the error message.
    pub fn take_memory(&mut self, bytes: u64, what: &str) -> Result<(), ReadError> {
        let problem = || format!("{what} needs more memory than the service has free");
        let left = self.memory.checked_sub(bytes);
        self.memory = left.ok_or_else(|| ReadError::new(ReadErrorKind::NoMemory, problem()))?;
        Ok(())
    }

    pub fn scratch_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.scratch)
    }

    pub fn on_disk(&self, file: Spool) -> io::Result<File> {
        match file {
            Spool::Disk(file) => Ok(file),
            Spool::Memory(bytes) => {
                let mut file = self.scratch_file()?;
                io::Write::write_all(&mut file, bytes.get_ref())?;
                Ok(file)
            }
        }
    }

    pub fn check(&self, expanded_bytes: u64) -> Result<(), ReadError> {
        let limit = self.max_expanded_bytes;
        match expanded_bytes <= limit {
            true => Ok(()),
            false => Err(ReadError::new(
                ReadErrorKind::TooLarge,
                format!(
                    "the file expands to more than the limit of {limit} bytes; raise NMF_MAX_EXPANDED_BYTES"
                ),
            )),
        }
    }

    /// Copies a decompressor's output, and adds its size to `spent`. Fails once that exceeds
    /// `max_expanded_bytes`.
    pub fn inflate(
        &self,
        from: impl Read,
        to: &mut impl io::Write,
        spent: &mut u64,
    ) -> Result<(), ReadError> {
        let mut from = self
            .progress
            .over(from)
            .take(self.max_expanded_bytes.saturating_sub(*spent).saturating_add(1));
        *spent += io::copy(&mut from, to)?;
        self.check(*spent)
    }

    /// Like [`Self::inflate`], but copies into a new temporary file and returns that.
    pub fn spooled(&self, from: impl Read, spent: &mut u64) -> Result<Spool, ReadError> {
        let mut file = io::BufWriter::with_capacity(IN_MEMORY, self.scratch_file()?);
        self.inflate(from, &mut file, spent)?;
        let mut file = file.into_inner().map_err(io::Error::from)?;
        file.rewind()?;
        Ok(Spool::Disk(file))
    }

    /// The content of a compressed file. Any other file is returned as it is.
    pub fn expand(
        &self,
        mut file: Spool,
        spent: &mut u64,
    ) -> Result<(Spool, Option<Compression>), ReadError> {
        let dictionary = self.memory.clamp(1 << 20, LARGEST_DICTIONARY);
        let Some(compression) = Compression::of(&first_bytes(&mut file)?) else {
            return Ok((file, None));
        };
        let decoder: Box<dyn Read> = match compression {
            Compression::Gzip => Box::new(flate2::read::MultiGzDecoder::new(file)),
            Compression::Zstd => {
                let mut decoder = zstd::Decoder::new(file)?;
                decoder.window_log_max(dictionary.ilog2())?;
                Box::new(decoder)
            }
            Compression::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(file)),
            Compression::Xz => {
                let (file, kilobytes) = (io::BufReader::new(file), (dictionary >> 10) as u32);
                Box::new(lzma_rust2::XzReader::new_mem_limit(file, true, kilobytes))
            }
        };
        Ok((self.spooled(decoder, spent)?, Some(compression)))
    }
}
