//! One process's lines of a V that a group shares, and the way of a factor to and from them.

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

pub struct Share {
    pub group: &'static dyn Group,
    pub(super) deal: Partition,
    /// Its lines, as rows.
    pub(super) matrix: Matrix,
    /// With the magnitudes of the whole V, and for the leader its empty lines.
    pub(super) prepared: Prepared,
    /// Whether every process can take both products from one visit to its blocks. That changes the
    /// order of the sums, so all do or none.
    pub(super) all_can_fuse: bool,
    /// The memory that it takes.
    pub bytes: u64,
}

/// What the leader has the others do.
#[derive(Serialize, Deserialize)]
pub enum Order<Above = ()> {
    Partition(Partition),
    /// Rearrange the share for many products.
    Pack {
        is_single: bool,
    },
    Multiply(Multiplication),
    /// One that the kernels know nothing of.
    Above(Above),
    /// Let go of the share.
    Release,
    End,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Multiplication {
    pub(super) side: Side,
    pub(super) rows: usize,
    /// Of the fit.
    pub(super) rank: usize,
    pub(super) is_single: bool,
    pub(super) is_packed: bool,
}

impl Share {
    /// Deals V out, and returns the leader's share. `None` if some process would have no lines,
    /// or has no room for them.
    pub fn deal(
        group: &'static dyn Group,
        v: &Blocks,
        room: ShareLimits,
    ) -> io::Result<Option<Self>> {
        // Whole panels, whose sweeps then end as they would in one process.
        let Some(deal) = Partition::of(v, group.size(), LANES) else { return Ok(None) };
        group.send_command(&<Order>::Partition(deal.clone()));
        group.abort_on_unwind(|| {
            Ok(deal.lead(group, v, room)?.map(|own| Self::new(group, deal, own, room)))
        })
    }

    pub(super) fn new(
        group: &'static dyn Group,
        deal: Partition,
        matrix: Matrix,
        room: ShareLimits,
    ) -> Self {
        let (prepared, (lines, places)) = (Prepared::keeping_any(), empty_lines(&matrix));
        prepared.magnitudes.get_or_init(|| Magnitudes::of(&matrix).over(group));

        let first = deal.lines_of(group.place()).start;
        let lines = group.concatenated(lines.iter().map(|line| first + line).collect());
        let mut users = vec![1.0; deal.shape().1];
        places.into_iter().for_each(|place| users[place] = 0.0);
        group.sum_f32(&mut users);
        let places = (0..users.len()).filter(|&place| users[place] == 0.0).collect();
        prepared
            .empty_lines
            .get_or_init(|| if deal.by_rows { (lines, places) } else { (places, lines) });

        let bytes = deal.bytes_held(group.place(), room).unwrap_or(0);
        let all_can_fuse = group.greatest(f64::from(!has_whole_panels(&matrix))) == 0.0;
        Self { group, deal, matrix, prepared, all_can_fuse, bytes }
    }

    /// The side whose factor has a column for each line, and so is dealt out too.
    pub(super) fn along(&self) -> Side {
        if self.deal.by_rows { Side::W } else { Side::H }
    }

    /// This process's part of a factor.
    pub(super) fn zeros<T: Real>(&self, side: Side, rows: usize) -> WideMatrix<T> {
        let (lines, width) = self.deal.shape();
        if side != self.along() {
            return WideMatrix::zeros(rows, width);
        }
        let mut own = WideMatrix::zeros(rows, self.matrix.shape().0);
        own.sharing = Some(Sharing { group: self.group, all_cols: lines });
        own
    }

    /// Where a process's part lies among the lines of a whole factor.
    fn span(&self, place: usize, rows: usize) -> std::ops::Range<usize> {
        let lines = self.deal.lines_of(place);
        lines.start / LANES * rows..lines.end.div_ceil(LANES) * rows
    }

    /// This process's part of a factor of so many `rows`, which the leader has `whole`.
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
                self.group.broadcast(cast_slice_mut(&mut own.lines));
            }
            Some(whole) => {
                for to in 1..self.group.size() {
                    self.group.send(to, cast_slice(&whole.lines[self.span(to, rows)]));
                }
                own.lines.copy_from_slice(&whole.lines[self.span(0, rows)]);
            }
            None => self.group.receive(0, cast_slice_mut(&mut own.lines)),
        }
        own
    }

    /// The other way round.
    pub fn gather<T: Real>(&self, own: &WideMatrix<T>, whole: Option<&mut WideMatrix<T>>) {
        match (whole, own.sharing) {
            (Some(whole), None) => whole.copy_from(own),
            (Some(whole), Some(_)) => {
                whole.lines[self.span(0, own.rows())].copy_from_slice(&own.lines);
                for from in 1..self.group.size() {
                    let part = &mut whole.lines[self.span(from, own.rows())];
                    self.group.receive(from, cast_slice_mut(part));
                }
            }
            (None, Some(_)) => self.group.send(0, cast_slice(&own.lines)),
            (None, None) => {}
        }
    }
}
