//! Reads the runs of numbers that a stored block is made of, in pieces that cores can share.

use std::cell::RefCell;
use std::io;
use std::sync::{Mutex, PoisonError};

use bytemuck::{Pod, cast_slice_mut};
use crc32fast::Hasher;

use crate::sync::lock;

/// How many numbers are read and widened at a time. They fit in a core's cache.
pub(super) const PIECE: usize = 1 << 16;

thread_local! {
    /// A piece of `u8` or `u16` before it is widened.
    static NARROW: RefCell<Vec<u16>> = RefCell::new(vec![0; PIECE]);
}

/// A function that calls a task for each index up to a count, serially or in parallel.
pub type Tasks<'a> = &'a dyn Fn(usize, &(dyn Fn(usize) + Sync));
pub(super) const ONE_BY_ONE: Tasks = &|count, task| (0..count).for_each(task);

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    /// Fills a buffer from this offset in the block.
    pub read_at: &'a (dyn Fn(&mut [u8], u64) -> io::Result<()> + Sync),
    pub tasks: Tasks<'a>,
    /// Whether to compute and verify the checksum while reading.
    pub verifies: bool,
}

pub(super) struct Sections<'a> {
    pub reader: Reader<'a>,
    pub offset: u64,
    pub checksum: Hasher,
}

impl Sections<'_> {
    /// Reads the next `count` numbers, which are stored as `S`, and widens them to `N`. The
    /// allocation of `numbers` is reused for the result.
    pub fn next<S: Pod, N: Pod + From<S> + Send>(
        &mut self,
        count: usize,
        mut numbers: Vec<N>,
    ) -> io::Result<Vec<N>> {
        let (Reader { read_at, tasks, verifies }, offset) = (self.reader, self.offset);
        numbers.reserve_exact(count.saturating_sub(numbers.len()));
        numbers.resize(count, N::zeroed());
        let pieces = numbers.chunks_mut(PIECE).map(|piece| (piece, Ok(()), Hasher::new()));
        let pieces = Vec::from_iter(pieces.map(Mutex::new));
        tasks(pieces.len(), &|at| {
            let (piece, outcome, checksum) = &mut *lock(&pieces[at]);
            let mut read = |bytes: &mut [u8]| {
                *outcome = read_at(bytes, offset + (at * PIECE * size_of::<S>()) as u64);
                if verifies {
                    checksum.update(bytes);
                }
            };
            if size_of::<S>() == size_of::<N>() {
                return read(cast_slice_mut(piece));
            }
            NARROW.with_borrow_mut(|buffer| {
                let stored = &mut cast_slice_mut::<u16, S>(buffer)[..piece.len()];
                read(cast_slice_mut(stored));
                widen(stored, piece);
            });
        });
        for piece in pieces {
            let (_, outcome, checksum) = piece.into_inner().unwrap_or_else(PoisonError::into_inner);
            outcome?;
            self.checksum.combine(&checksum);
        }
        self.offset += (count * size_of::<S>()) as u64;
        Ok(numbers)
    }
}

fn widen<S: Copy, N: From<S>>(stored: &[S], numbers: &mut [N]) {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || numbers.iter_mut().zip(stored).for_each(|(number, &stored)| *number = stored.into()),
    );
}
