//! One process's share of a V that is distributed over an MPI group, and how factors are sent to
//! the processes and collected from them.

use std::io;

use bytemuck::{cast_slice, cast_slice_mut};
use serde::{Deserialize, Serialize};

use super::empty::empty_lines;
use super::magnitudes::Magnitudes;
use super::prepared::Prepared;
use super::streaming::has_whole_panels;
use crate::group::{Group, Partition, ShareLimits};
use crate::kernels::real::Real;
use crate::kernels::sharing::Sharing;
use crate::kernels::side::Side;
use crate::kernels::vector::LANES;
use crate::kernels::wide_matrix::WideMatrix;
use crate::matrix::{Blocks, Matrix};

/// The lines of V that one process holds.
pub struct Share {
    pub group: &'static dyn Group,
    pub(super) partition: Partition,
    /// This process's lines of V. They are stored as rows, even if they are columns of V.
    pub(super) matrix: Matrix,
    /// The cache for `matrix`. Its magnitudes are those of the whole V, and on the leader so are
    /// its empty lines.
    pub(super) prepared: Prepared,
    /// Whether every process can form both products in a fused pass over its blocks. A fused pass
    /// changes the order of the sums over the group, so either all processes make one or none does.
    pub(super) all_can_fuse: bool,
    /// The memory that the share takes.
    pub bytes: u64,
}

/// A command from the leader to the other processes.
#[derive(Serialize, Deserialize)]
pub enum Order<Model = ()> {
    /// Get your share of a new V.
    Partition(Partition),
    /// Rearrange the share for many products.
    Pack {
        is_single: bool,
    },
    /// Do your part of one product with V.
    Multiply(Multiplication),
    /// A command for the layers above the kernels, which is passed on to them unread.
    Model(Model),
    /// Free the share.
    Release,
    End,
}

/// Describes a product that the leader orders.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Multiplication {
    pub(super) side: Side,
    /// The height of the factor that is multiplied.
    pub(super) rows: usize,
    /// The rank of the fit, which decides the layout of a sparse share.
    pub(super) rank: usize,
    pub(super) is_single: bool,
    pub(super) is_packed: bool,
}

impl Share {
    /// Distributes V over the group, and returns the leader's share. Returns `None` if some process
    /// would get no lines, or has no room for its lines.
    pub fn distribute(
        group: &'static dyn Group,
        v: &Blocks,
        room: ShareLimits,
    ) -> io::Result<Option<Self>> {
        // Shares consist of whole panels, so that each panel takes the same number of sweeps as it
        // would in a single process.
        let Some(partition) = Partition::of(v, group.size(), LANES) else { return Ok(None) };
        group.send_command(&<Order>::Partition(partition.clone()));
        group.abort_on_unwind(|| {
            Ok(partition.lead(group, v, room)?.map(|own| Self::new(group, partition, own, room)))
        })
    }

    pub(super) fn new(
        group: &'static dyn Group,
        partition: Partition,
        matrix: Matrix,
        room: ShareLimits,
    ) -> Self {
        let (prepared, (lines, places)) = (Prepared::keeping_any(), empty_lines(&matrix));
        prepared.magnitudes.get_or_init(|| Magnitudes::of(&matrix).over(group));

        // Find the empty lines of the whole V. A position along the lines is empty only if it is
        // empty in every share.
        let first = partition.lines_of(group.place()).start;
        let lines = group.concatenated(lines.iter().map(|line| first + line).collect());
        let mut users = vec![1.0; partition.shape().1];
        places.into_iter().for_each(|place| users[place] = 0.0);
        group.sum_f32(&mut users);
        let places = (0..users.len()).filter(|&place| users[place] == 0.0).collect();
        prepared
            .empty_lines
            .get_or_init(|| if partition.by_rows { (lines, places) } else { (places, lines) });

        let bytes = partition.bytes_held(group.place(), room).unwrap_or(0);
        let all_can_fuse = group.greatest(f64::from(!has_whole_panels(&matrix))) == 0.0;
        Self { group, partition, matrix, prepared, all_can_fuse, bytes }
    }

    /// The side whose factor has a column for each of the distributed lines. That factor is
    /// distributed too, while every process has all of the other one.
    pub(super) fn along(&self) -> Side {
        if self.partition.by_rows { Side::W } else { Side::H }
    }

    /// A matrix of zeros in the shape of this process's part of a factor.
    pub(super) fn zeros<T: Real>(&self, side: Side, rows: usize) -> WideMatrix<T> {
        let (lines, width) = self.partition.shape();
        if side != self.along() {
            return WideMatrix::zeros(rows, width);
        }
        let mut own = WideMatrix::zeros(rows, self.matrix.shape().0);
        own.sharing = Some(Sharing { group: self.group, all_cols: lines });
        own
    }

    /// The range of a whole factor's vectors that belongs to the process at `place`.
    fn span(&self, place: usize, rows: usize) -> std::ops::Range<usize> {
        let lines = self.partition.lines_of(place);
        lines.start / LANES * rows..lines.end.div_ceil(LANES) * rows
    }

    /// Sends a factor of this many `rows` from the leader to all the processes, and returns this
    /// process's part. `whole` is the factor on the leader, and `None` on the others.
    pub fn scatter<T: Real>(
        &self,
        side: Side,
        rows: usize,
        whole: Option<&WideMatrix<T>>,
    ) -> WideMatrix<T> {
        let mut own = self.zeros(side, rows);
        match whole {
            _ if side != self.along() => {
                whole.inspect(|whole| own.copy_from(whole));
                self.group.broadcast(cast_slice_mut(&mut own.vectors));
            }
            Some(whole) => {
                for to in 1..self.group.size() {
                    self.group.send(to, cast_slice(&whole.vectors[self.span(to, rows)]));
                }
                own.vectors.copy_from_slice(&whole.vectors[self.span(0, rows)]);
            }
            None => self.group.receive(0, cast_slice_mut(&mut own.vectors)),
        }
        own
    }

    /// The reverse of [`Self::scatter`]: collects every process's `own` part into `whole` on the
    /// leader.
    pub fn gather<T: Real>(&self, own: &WideMatrix<T>, whole: Option<&mut WideMatrix<T>>) {
        match (whole, own.sharing) {
            (Some(whole), None) => whole.copy_from(own),
            (Some(whole), Some(_)) => {
                whole.vectors[self.span(0, own.rows())].copy_from_slice(&own.vectors);
                for from in 1..self.group.size() {
                    let part = &mut whole.vectors[self.span(from, own.rows())];
                    self.group.receive(from, cast_slice_mut(part));
                }
            }
            (None, Some(_)) => self.group.send(0, cast_slice(&own.vectors)),
            (None, None) => {}
        }
    }
}
