//! Iterates over the cells of V that count: either all that are stored, or a random sample.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::product::Product;
use crate::factorize::objective::Observations;
use crate::matrix::Matrix;

/// A sample of a V that is mostly zeros takes as many zeros as V has nonzeros, or this many if that
/// is more.
const AFFORDABLE_ZEROS: f64 = 20_000.0;

#[derive(Clone, Copy)]
pub struct Cell {
    pub row: usize,
    pub col: usize,
    pub value: f64,
    pub weight: f64,
    /// The cell's weight in a sample whose zeros were drawn at a rate of their own. It is 1 for a
    /// nonzero cell, and the ratio of the two rates for a zero.
    pub times: f64,
}

#[derive(Clone, Copy)]
pub struct Cells<'a> {
    pub observations: &'a Observations,
    /// The number of cells that count.
    pub count: f64,
    /// The number of those cells that are not zero.
    pub nonzeros: f64,
    /// The largest magnitude in V.
    pub largest: f64,
}

impl<'a> Cells<'a> {
    pub fn of(observations: &'a Observations) -> Self {
        let (summary, (rows, cols)) = (observations.v.summary(), observations.shape());
        let count = match observations.cell_weights() {
            Some(weights) => weights.values().summary().nonzeros as f64,
            None => {
                rows as f64 * cols as f64
                    - observations.gaps().map_or(0, |gaps| gaps.values().len()) as f64
            }
        };
        Self {
            observations,
            count,
            nonzeros: summary.nonzeros as f64,
            largest: summary.max.max(-summary.min),
        }
    }

    pub fn are_mostly_zeros(&self) -> bool {
        2.0 * self.nonzeros < self.count
    }

    /// Whether the cells that a sparse V does not store count as zeros.
    pub fn have_unlisted_zeros(&self) -> bool {
        self.observations.v.is_sparse() && self.observations.cell_weights().is_none()
    }

    /// The matrix whose stored entries say which cells to go through: Ω if there is one, and
    /// otherwise V.
    fn listing(&self) -> &'a Matrix {
        self.observations.cell_weights().unwrap_or(&self.observations.v)
    }

    /// The cell with this `value`, or `None` if it is missing or has no weight.
    #[inline]
    fn cell(&self, row: usize, col: usize, value: f64) -> Option<Cell> {
        let weight = match &self.observations.weights {
            Some(weights) if !weights.inverted => weights.unit * weights.matrix.get(row, col),
            _ => 1.0,
        };
        (!value.is_nan() && weight > 0.0).then_some(Cell { row, col, value, weight, times: 1.0 })
    }

    /// The cell at this place, or `None` if it does not count.
    pub fn at(&self, row: usize, col: usize) -> Option<Cell> {
        let is_gap = self.have_unlisted_zeros()
            && self.observations.gaps().is_some_and(|gaps| gaps.get(row, col) != 0.0);
        self.cell(row, col, self.observations.v.get(row, col)).filter(|_| !is_gap)
    }

    /// The cells that count, except for the zeros that a sparse V does not store.
    pub fn listed(&self) -> impl Iterator<Item = Cell> {
        let v = &self.observations.v;
        let is_v = self.observations.cell_weights().is_none();
        self.listing().entries().filter_map(move |(i, j, entry)| {
            self.cell(i, j, if is_v { entry } else { v.get(i, j) })
        })
    }

    /// Calls `visit` with each listed cell and its fitted value.
    pub fn for_each_listed(&self, product: &Product, mut visit: impl FnMut(Cell, f64)) {
        let Matrix::Dense(v) = &self.observations.v else {
            return self.listed().for_each(|cell| visit(cell, product.at(cell.row, cell.col)));
        };
        product.for_each_row(|row, fitted| {
            for (col, &fitted) in fitted.iter().enumerate() {
                if let Some(cell) = self.cell(row, col, v.get(row, col)) {
                    visit(cell, fitted);
                }
            }
        });
    }

    /// Draws a random `share` of the cells, but no more than about `most`. If most cells are zeros,
    /// the zeros are drawn at a rate of their own, so that they do not crowd out the more
    /// informative nonzeros.
    pub fn sample(&self, share: f64, most: f64, seed: u64) -> Vec<Cell> {
        let zeros = self.count - self.nonzeros;
        let [rate, rate_of_zeros] = match self.are_mostly_zeros() {
            true => [
                0.5 * most / self.nonzeros,
                self.nonzeros.max(AFFORDABLE_ZEROS).min(0.5 * most) / zeros,
            ],
            false => [most / self.count; 2],
        }
        .map(|rate| rate.min(share));
        let (rng, listing, v) =
            (&mut Pcg64Mcg::seed_from_u64(seed), self.listing(), &self.observations.v);
        let cell = |(row, col)| self.cell(row, col, v.get(row, col));
        let listed = |rate, rng| {
            draws(listing.count(), rate, rng).filter_map(|at| cell(listing.cell_at(at)))
        };
        let mut sample = Vec::from_iter(listed(rate, rng.clone()).filter(|cell| cell.value != 0.0));
        let (rng, (rows, cols)) = (Pcg64Mcg::seed_from_u64(rng.random()), v.shape());
        let for_zeros: Vec<Cell> = match self.have_unlisted_zeros() {
            _ if zeros == 0.0 => Vec::new(),
            true => draws(rows * cols, rate_of_zeros, rng)
                .map(|at| v.nth_cell(at))
                .filter(|&(row, col)| {
                    self.observations.gaps().is_none_or(|gaps| gaps.get(row, col) == 0.0)
                })
                .filter_map(cell)
                .collect(),
            false => listed(rate_of_zeros, rng).collect(),
        };
        let times = rate / rate_of_zeros;
        sample.extend(
            for_zeros
                .into_iter()
                .filter(|cell| cell.value == 0.0)
                .map(|cell| Cell { times, ..cell }),
        );
        sample
    }
}

/// Yields each number below `count` with the probability `rate`. It draws the gaps between them,
/// and so takes time only for the numbers that it yields.
fn draws(count: usize, rate: f64, mut rng: Pcg64Mcg) -> impl Iterator<Item = usize> {
    let (decay, mut next) = ((-rate).ln_1p(), 0_usize);
    std::iter::from_fn(move || {
        let gap = if rate < 1.0 { (1.0 - rng.random::<f64>()).ln() / decay } else { 0.0 };
        let drawn = next.saturating_add(gap as usize);
        next = drawn.saturating_add(1);
        (drawn < count).then_some(drawn)
    })
}
