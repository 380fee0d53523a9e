//! A matrix that stays on the disk, and is read a block at a time.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::encoding::{Block, BlockFormat, Descriptor, damaged};
use super::sections::{ONE_BY_ONE, Reader, Tasks};
use crate::matrix::values::Summary;
use crate::sync::lock;

/// The matrix's lines, which are its rows or its columns, in blocks.
#[derive(Clone, Debug)]
pub struct Blocks {
    stored: Arc<Stored>,
    pub by_rows: bool,
    /// The address of the stored object that holds the blocks, if other processes can read them
    /// there.
    address: Option<Arc<str>>,
}

#[derive(Debug)]
struct Stored {
    file: File,
    /// Where the first block begins.
    base: u64,
    form: BlockFormat,
    index: Vec<Descriptor>,
    /// A block's checksum is verified when it is first read.
    verified: Vec<AtomicBool>,
    /// The folder for the files of matrices that are derived from this one.
    scratch: PathBuf,
    /// The block in which a cell was last looked up.
    last: Mutex<Option<(usize, Block)>>,
    #[cfg(test)]
    reads: std::sync::atomic::AtomicUsize,
}

impl PartialEq for Blocks {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.stored, &other.stored) && self.by_rows == other.by_rows
    }
}

/// Unwraps the result of a disk access, in code such as the kernels that cannot return an error. On
/// failure it unwinds with the [`io::Error`] as the payload, which whoever started the work catches
/// and reports.
pub fn or_unwind<T>(outcome: io::Result<T>) -> T {
    outcome.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error)))
}

pub fn is_disk_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

impl Blocks {
    /// Wraps blocks that begin at offset `base` of `file`. Their lines are taken to be the matrix's
    /// rows.
    pub fn new(
        file: File,
        base: u64,
        form: BlockFormat,
        index: Vec<Descriptor>,
        scratch: &Path,
    ) -> Self {
        let verified = index.iter().map(|_| AtomicBool::new(false)).collect();
        let (scratch, last) = (scratch.to_owned(), Mutex::default());
        let stored = Stored {
            file,
            base,
            form,
            index,
            verified,
            scratch,
            last,
            #[cfg(test)]
            reads: 0.into(),
        };
        Self { stored: Arc::new(stored), by_rows: true, address: None }
    }

    /// Records the address at which other processes can read the object that was opened. It does
    /// nothing if these blocks are a temporary copy, whose layout differs from that object's.
    pub fn set_address(&mut self, address: &str) {
        let is_copy = self.stored.base == 0;
        self.address = (!is_copy).then(|| address.into());
    }

    /// The stored object's address and the offset of the first block in it, if other processes can
    /// read it.
    pub fn origin(&self) -> Option<(String, u64)> {
        self.address.as_deref().map(|address| (address.to_owned(), self.stored.base))
    }

    pub fn form(&self) -> BlockFormat {
        self.stored.form
    }

    pub fn index(&self) -> &[Descriptor] {
        &self.stored.index
    }

    pub fn scratch(&self) -> &Path {
        &self.stored.scratch
    }

    pub fn lines(&self) -> usize {
        self.index().last().map_or(0, |block| block.lines.end)
    }

    /// The number of stored values.
    pub fn count(&self) -> usize {
        self.index().last().map_or(0, |block| block.values.end)
    }

    /// Converts (line, position in the line) to (row, column), or the other way round.
    pub fn oriented<T>(&self, (a, b): (T, T)) -> (T, T) {
        if self.by_rows { (a, b) } else { (b, a) }
    }

    pub fn shape(&self) -> (usize, usize) {
        self.oriented((self.lines(), self.form().width))
    }

    pub fn transposed(&self) -> Self {
        Self { by_rows: !self.by_rows, ..self.clone() }
    }

    pub fn summary(&self) -> Summary {
        self.index().iter().map(|block| block.summary).fold(Summary::default(), Summary::and)
    }

    /// The bytes that the whole matrix would take in memory.
    pub fn bytes(&self) -> u64 {
        let value = if self.index().iter().any(|block| block.value_bytes == 8) { 8 } else { 4 };
        let structure =
            if self.form().is_sparse { 8 * (self.lines() + 1) + 4 * self.count() } else { 0 };
        (structure + value * self.count()) as u64
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let read = self.stored.file.read_exact_at(bytes, self.stored.base + offset);
        read.map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => damaged("it is cut short"),
            _ => error,
        })
    }

    /// Copies the stored bytes of block `at` to `out`, and fails if their checksum is wrong.
    pub fn copy(&self, at: usize, out: &mut dyn Write) -> io::Result<()> {
        let (block, mut buffer) = (&self.index()[at], vec![0; 1 << 18]);
        let ([.., size], mut checksum) = (self.form().sections(block), crc32fast::Hasher::new());
        for done in (0..size).step_by(buffer.len()) {
            let bytes = &mut buffer[..(size - done).min(1 << 18) as usize];
            self.read_at(bytes, block.offset + done)?;
            checksum.update(bytes);
            out.write_all(bytes)?;
        }
        block.verify(checksum)
    }

    /// Asks the kernel to prefetch block `at`, which will soon be read. It is only a hint, so
    /// errors are ignored.
    pub fn prefetch(&self, at: usize) {
        #[cfg(target_os = "linux")]
        {
            // Linux prefetches no more for one call than its read-ahead size, which is 128 KiB by
            // default.
            const STEP: std::num::NonZeroU64 = std::num::NonZeroU64::new(128 << 10).unwrap();
            let (Stored { file, base, form, .. }, block) = (&*self.stored, &self.index()[at]);
            for done in (0..form.sections(block)[2]).step_by(STEP.get() as usize) {
                let offset = base + block.offset + done;
                _ = rustix::fs::fadvise(file, offset, Some(STEP), rustix::fs::Advice::WillNeed);
            }
        }
    }

    /// How many blocks have been read.
    #[cfg(test)]
    pub fn reads(&self) -> usize {
        self.stored.reads.load(Relaxed)
    }

    /// Reads block `at`, with `tasks` to spread the work over threads, and reusing the arrays of
    /// `spare`.
    pub fn read_with(&self, at: usize, tasks: Tasks, spare: Block) -> io::Result<Block> {
        crate::stop::check();
        #[cfg(test)]
        self.stored.reads.fetch_add(1, Relaxed);
        let (block, verified) = (&self.index()[at], &self.stored.verified[at]);
        let read_at = &|bytes: &mut [u8], offset| self.read_at(bytes, block.offset + offset);
        let reader = Reader { read_at, tasks, verifies: !verified.load(Relaxed) };
        self.form().read(block, reader, spare).inspect(|_| verified.store(true, Relaxed))
    }

    pub fn read(&self, at: usize) -> io::Result<Block> {
        self.read_with(at, ONE_BY_ONE, Block::empty(self.form()))
    }

    /// Reads the blocks in order, each with the range of its lines.
    pub fn each(&self) -> impl Iterator<Item = (Range<usize>, Block)> {
        let read =
            |(at, block): (usize, &Descriptor)| (block.lines.clone(), or_unwind(self.read(at)));
        self.index().iter().enumerate().map(read)
    }

    /// Calls `look` with the first block for which `before` is false. The last such block is
    /// cached, so this is quick only while the calls stay within one block.
    pub fn with_block<T>(
        &self,
        before: impl Fn(&Descriptor) -> bool,
        look: impl FnOnce(&Descriptor, &Block) -> T,
    ) -> T {
        let at = self.index().partition_point(before);
        let mut last = lock(&self.stored.last);
        last.take_if(|(held, _)| *held != at);
        look(&self.index()[at], &last.get_or_insert_with(|| (at, or_unwind(self.read(at)))).1)
    }

    /// The row, column and value of each stored value, line by line.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.each().flat_map(move |(lines, block)| {
            let mut line = 0;
            (0..block.values().len()).map(move |at| {
                while block.start(line + 1) <= at {
                    line += 1;
                }
                let (row, col) = self.oriented((lines.start + line, block.place(line, at)));
                (row, col, block.values().get(at))
            })
        })
    }
}
