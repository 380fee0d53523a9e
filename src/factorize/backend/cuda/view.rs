//! The data of one fit, expressed through the job's V that is already on the card: all of it, a
//! resample of it, or a copy with some cells held out.

use std::sync::Arc;

use super::card::Launcher;
use super::matrix::{DeviceMatrix, Resident};
use crate::factorize::objective::Change;
use crate::gpu::Result;
use crate::kernels::{Real, Side, WideMatrix};

pub struct View {
    pub v: Arc<DeviceMatrix>,
    pub weights: Option<Arc<DeviceMatrix>>,
    /// A sparse matrix with a one for each cell that is held out. `v` is zero in those cells. It is
    /// `None` if there are `weights`, which are then zero there too.
    pub held: Option<DeviceMatrix>,
    /// For a resample, the side that is resampled and, for each line of the fit, the line of V that
    /// it was drawn from. The card holds each line once, with a count of its draws.
    drawn: Option<(Side, Vec<usize>)>,
}

impl View {
    pub fn new(launcher: &mut Launcher, whole: &Resident, change: &Change) -> Result<Self> {
        let (v, weights) = (Arc::clone(&whole.v), whole.weights.clone());
        Ok(match change {
            Change::None => Self { v, weights, held: None, drawn: None },
            Change::Lines(side, lines) => {
                Self { v, weights, held: None, drawn: Some((*side, lines.clone())) }
            }
            // The held-out cells are erased from a copy of V. Subtracting their terms from the
            // products instead would lose the digits of all other cells if one of them were huge.
            Change::Without(cells) => {
                let held = DeviceMatrix::upload(launcher, cells, 1.0, true)?;
                let mut rest = |whole: &DeviceMatrix| whole.without(launcher, &held).map(Arc::new);
                let (v, weights) = (rest(&v)?, weights.as_deref().map(rest).transpose()?);
                Self { v, held: weights.is_none().then_some(held), weights, drawn: None }
            }
        })
    }

    /// The number of lines that this side has on the card.
    pub fn lines(&self, side: Side) -> usize {
        side.of(self.v.shape)
    }

    fn drawn(&self, side: Side) -> Option<&[usize]> {
        self.drawn.as_ref().filter(|(of, _)| *of == side).map(|(_, lines)| &lines[..])
    }

    /// How often each line has been drawn, if this side is resampled.
    pub fn counts<T: Real>(&self, side: Side) -> Option<Vec<T>> {
        let ones = WideMatrix::<T>::from_fn(1, self.drawn(side)?.len(), |_, _| 1.0);
        Some(self.rows(side, &ones, 1, true))
    }

    /// Converts a factor to the card's layout: a row of `width` numbers for each line on the card.
    /// If a resample has drawn a line several times, its columns of `x` are added up if `adds`, and
    /// otherwise the first one is used.
    pub fn rows<T: Real, U: Real>(
        &self,
        side: Side,
        x: &WideMatrix<U>,
        width: usize,
        adds: bool,
    ) -> Vec<T> {
        let (mut rows, drawn) = (vec![T::zero(); self.lines(side) * width], self.drawn(side));
        for own in (0..x.cols()).rev() {
            let row = &mut rows[drawn.map_or(own, |drawn| drawn[own]) * width..][..x.rows()];
            for (k, to) in row.iter_mut().enumerate() {
                *to = T::of(x.get(k, own) + if adds { to.wide() } else { 0.0 });
            }
        }
        rows
    }

    /// The reverse of [`Self::rows`]: makes a factor with a column for each of the fit's lines,
    /// from the first `rank` numbers of each row of `width`, times `scale`.
    pub fn wide_matrix<T: Real, U: Real>(
        &self,
        side: Side,
        rows: &[T],
        (rank, width): (usize, usize),
        scale: f64,
    ) -> WideMatrix<U> {
        let drawn = self.drawn(side);
        WideMatrix::from_fn(rank, drawn.map_or(self.lines(side), <[usize]>::len), |k, own| {
            scale * rows[drawn.map_or(own, |drawn| drawn[own]) * width + k].wide()
        })
    }
}
