//! Partitions a matrix's lines (its rows or its columns) among the processes of a group.
//!
//! Each process reads its own blocks from the storage. The leader sends them only to a process that
//! cannot, because the storage is not shared or because the leader prepared the matrix and it is
//! not stored.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::collectives::Group;
use crate::matrix::{
    Block, BlockFormat, BlockWriter, Blocks, Descriptor, Matrix, damaged, is_disk_full,
};

/// Solving for one line costs about as much as multiplying this many values of V.
const LINE_COST_IN_VALUES: usize = 32;

/// Opens the stored object at an address, for reading from a byte offset on.
pub type Fetch<'a> = &'a dyn Fn(&str, u64) -> io::Result<Box<dyn Read>>;

/// The memory and the disk space that a process has for its share of the matrix.
#[derive(Clone, Copy)]
pub struct ShareLimits<'a> {
    pub memory: u64,
    /// The folder for a share that does not fit in `memory`.
    pub scratch: &'a Path,
}

/// Which lines each process gets, with all that it needs to find and decode their blocks.
#[derive(Clone, Serialize, Deserialize)]
pub struct Partition {
    pub by_rows: bool,
    form: BlockFormat,
    index: Vec<Descriptor>,
    /// The address of the stored object and the offset of its first block, if the matrix is stored.
    origin: Option<(String, u64)>,
    /// Each process's first line, followed by the total number of lines.
    bounds: Vec<usize>,
}

impl Partition {
    /// Divides the lines into shares of about equal work, each beginning at a multiple of `step`.
    /// Returns `None` if there are too few lines for every process to get some.
    pub fn of(blocks: &Blocks, processes: usize, step: usize) -> Option<Self> {
        let (index, lines) = (blocks.index(), blocks.lines());
        let spare = lines.div_ceil(step).checked_sub(processes)?;
        let work = |line: usize, value: usize| (LINE_COST_IN_VALUES * line + value) as f64;
        let mut bounds = vec![0];
        for place in 1..processes {
            let due = work(lines, blocks.count()) * place as f64 / processes as f64;
            let Descriptor { lines: own, values, .. } = &index
                [index.partition_point(|block| work(block.lines.end, block.values.end) < due)];
            let within = (due - work(own.start, values.start)) / work(own.len(), values.len());
            let steps = ((own.start as f64 + within * own.len() as f64) / step as f64).round();
            bounds.push(step * (steps as usize).clamp(bounds[place - 1] / step + 1, spare + place));
        }
        bounds.push(lines);
        let (form, origin) = (blocks.form(), blocks.origin());
        Some(Self { by_rows: blocks.by_rows, form, index: index.to_vec(), origin, bounds })
    }

    pub fn lines_of(&self, place: usize) -> Range<usize> {
        self.bounds[place]..self.bounds[place + 1]
    }

    /// The number of lines of the whole matrix, and the length of one line.
    pub fn shape(&self) -> (usize, usize) {
        (self.bounds[self.bounds.len() - 1], self.form.width)
    }

    /// The number of values that the whole matrix stores.
    pub fn count(&self) -> usize {
        self.index.last().map_or(0, |block| block.values.end)
    }

    fn blocks_of(&self, place: usize) -> Range<usize> {
        let lines = self.lines_of(place);
        self.index.partition_point(|block| block.lines.end <= lines.start)
            ..self.index.partition_point(|block| block.lines.start < lines.end)
    }

    /// An upper bound on the number of values in a process's share. Its first and last blocks count
    /// in full, though they may be shared with its neighbours.
    fn values_of(&self, place: usize) -> usize {
        self.index[self.blocks_of(place)].iter().map(|block| block.values.len()).sum()
    }

    /// The memory that a process's share takes, including the copies that the kernels rearrange.
    /// `None` if that is more than `limits` has.
    pub fn bytes_held(&self, place: usize, limits: ShareLimits) -> Option<u64> {
        let is_wide = self.index[self.blocks_of(place)].iter().any(|block| block.value_bytes == 8);
        let each = if is_wide { 8 } else { 4 } + if self.form.is_sparse { 8 } else { 9 };
        Some(each * self.values_of(place) as u64).filter(|&bytes| bytes <= limits.memory)
    }

    /// Builds a process's share, with the lines as its rows: in memory if it fits, and otherwise on
    /// the disk. `read` is called with the index of each of its blocks in turn.
    fn share(
        &self,
        place: usize,
        limits: ShareLimits,
        mut read: impl FnMut(usize) -> io::Result<Block>,
    ) -> io::Result<Matrix> {
        let (mine, mut held, mut writer) = (self.lines_of(place), Block::empty(self.form), None);
        match self.bytes_held(place, limits) {
            Some(_) => held.reserve(self.values_of(place)),
            None => writer = Some(BlockWriter::new(limits.scratch, self.form)?),
        }
        for at in self.blocks_of(place) {
            let Range { start, end } = self.index[at].lines;
            held.append(&read(at)?, mine.start.max(start) - start..mine.end.min(end) - start);
            if let Some(writer) = &mut writer {
                writer.push(&std::mem::replace(&mut held, Block::empty(self.form)))?;
            }
        }
        writer.map_or(Ok(held.into()), |writer| writer.finish().map(Matrix::Streamed))
    }

    fn stored_bytes(&self, at: usize) -> Vec<u8> {
        vec![0; self.form.sections(&self.index[at])[2] as usize]
    }

    /// The leader's side of distributing the matrix: reads its own share, and sends theirs to the
    /// followers that ask. Returns `None` if any process has no room for its share.
    pub fn lead(
        &self,
        group: &(dyn Group + 'static),
        blocks: &Blocks,
        limits: ShareLimits,
    ) -> io::Result<Option<Matrix>> {
        let mut share = self.share(0, limits, |at| blocks.read(at));
        for to in group.concatenated(Vec::new()) {
            for at in self.blocks_of(to) {
                let mut bytes = self.stored_bytes(at);
                share = blocks.copy(at, &mut &mut bytes[..]).and(share);
                group.send(to, &bytes);
            }
        }
        agree_on_outcome(group, share)
    }

    /// A follower's side of [`Self::lead`]: fetches its share from the storage, or else receives it
    /// from the leader.
    pub fn follow(
        &self,
        group: &(dyn Group + 'static),
        fetch: Fetch,
        limits: ShareLimits,
    ) -> io::Result<Option<Matrix>> {
        let (place, mut due) = (group.place(), self.blocks_of(group.place()));
        let fetched = self.origin.as_ref().and_then(|(address, base)| {
            let share =
                fetch(address, base + self.index[due.start].offset).and_then(|mut object| {
                    self.share(place, limits, |at| {
                        let mut bytes = self.stored_bytes(at);
                        object.read_exact(&mut bytes)?;
                        self.form.decode(&self.index[at], &bytes)
                    })
                });
            share.inspect_err(|error| tracing::warn!(%error, "the leader must send the share")).ok()
        });
        group.concatenated(Vec::from_iter(fetched.is_none().then_some(place)));
        let share = fetched.map(Ok).unwrap_or_else(|| {
            let mut received = due.by_ref().map(|at| {
                let mut bytes = self.stored_bytes(at);
                group.receive(0, &mut bytes);
                self.form.decode(&self.index[at], &bytes)
            });
            let share = self.share(place, limits, |_| received.next().expect("one for each block"));
            // The leader sends every block even if this process has failed on an earlier one, so
            // the rest must still be received.
            received.for_each(drop);
            share
        });
        agree_on_outcome(
            group,
            share.inspect_err(|error| tracing::warn!(%error, "there is no share")),
        )
    }
}

/// Tells every process whether all have got their shares, so that they go on or give up together.
fn agree_on_outcome(group: &dyn Group, share: io::Result<Matrix>) -> io::Result<Option<Matrix>> {
    const FAILED: f64 = 1.0;
    const DAMAGED: f64 = 2.0;
    let worst = group.greatest(match &share {
        Ok(_) => 0.0,
        Err(error) if error.kind() == ErrorKind::InvalidData => DAMAGED,
        Err(_) => FAILED,
    });
    match (share, worst) {
        (Err(error), _) if !is_disk_full(&error) => Err(error),
        (_, DAMAGED) => Err(damaged("another process has found a wrong checksum")),
        (_, FAILED) => {
            tracing::warn!("a process has no room for its share, so the leader fits alone");
            Ok(None)
        }
        (share, _) => share.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::group::Threads;

    #[test]
    fn a_leader_whose_disk_is_full_fits_alone_but_one_that_cannot_read_fails() {
        let outcome = |kind: ErrorKind| agree_on_outcome(Threads::of_size(1)[0], Err(kind.into()));
        assert!(matches!(outcome(ErrorKind::StorageFull), Ok(None)));
        assert!(
            outcome(ErrorKind::TimedOut).is_err_and(|error| error.kind() != ErrorKind::InvalidData)
        );
    }
}
