//! Held-out cells, which are hidden from a fit in order to tell a component that predicts from one
//! that only fits noise.

use crate::factorize::{
    Cell, Cells, FitResult, LineFit, Loss, Noise, Observations, Pair, Product, ZeroCells,
};
use crate::matrix::{Matrix, Sparse};

/// The share of the cells that a fold holds out.
const SHARE: f64 = 0.1;
/// The limit on the size of a fold. More cells would only slow the fits down.
const MOST_CELLS: f64 = 100_000.0;
/// A count that is predicted to be zero has an infinite loss. So a prediction is raised to at least
/// this share of the value that the sums of its row and its column suggest.
const LEAST_RATE: f64 = 1e-3;

pub struct HeldOut {
    pub cells: Vec<Cell>,
    /// For each cell, the lower bound on its prediction. See [`LEAST_RATE`].
    floors: Vec<f64>,
}

impl HeldOut {
    /// Draws the cells to hold out. `None` if they or the remaining cells would all be zeros, as
    /// may happen in a tiny matrix.
    pub fn draw(all: &Cells, loss: Loss, seed: u64) -> Option<Self> {
        let cells = all.sample(SHARE, MOST_CELLS, seed);
        let nonzeros = cells.iter().filter(|cell| cell.value != 0.0).count() as f64;
        // A divergence that allows zeros can predict zero for a cell that is not.
        let floors = if matches!(loss.properties().zeros, ZeroCells::Linear | ZeroCells::Nonlinear)
        {
            floors(all, &cells)
        } else {
            vec![f64::NEG_INFINITY; cells.len()]
        };
        (0.0 < nonzeros && nonzeros < all.nonzeros).then_some(Self { cells, floors })
    }

    /// The `observations` with the held-out cells marked as missing.
    pub fn hidden_from(&self, observations: &Observations, loss: Loss) -> Observations {
        let ones = self.cells.iter().map(|cell| (cell.row, cell.col, 1.0));
        observations
            .without(&Matrix::Sparse(Sparse::from_entries(observations.shape(), ones)), loss)
    }

    /// Each cell with its prediction.
    pub fn predicted<'a>(&'a self, product: &'a Product) -> impl Iterator<Item = (Cell, f64)> {
        self.cells
            .iter()
            .zip(&self.floors)
            .map(|(&cell, &floor)| (cell, product.at(cell.row, cell.col).max(floor)))
    }

    /// Adds the held-out cells to the error and the objective in a trial's `result`, so that it
    /// describes a fit of all of V.
    pub fn complete(&self, result: &mut FitResult, all: &Cells, product: &Product, noise: &Noise) {
        let held = self
            .cells
            .iter()
            .map(|&cell| LineFit::of_cell(cell, product.at(cell.row, cell.col), noise));
        let data_squares = all.listed().map(|cell| cell.value * cell.value).sum();
        let sums = LineFit { data_squares, ..LineFit::total(held.chain([result.as_sums()])) };
        result.set_errors(sums, result.robust_objective.is_some());
        result.shares = None;
    }
}

fn floors(all: &Cells, cells: &[Cell]) -> Vec<f64> {
    let (rows, cols) = all.observations.shape();
    let mut sums = Pair { w: vec![0.0; rows], h: vec![0.0; cols] };
    for cell in all.listed() {
        sums.w[cell.row] += cell.value;
        sums.h[cell.col] += cell.value;
    }
    let total: f64 = sums.w.iter().sum();
    let floor =
        |cell: &Cell| (LEAST_RATE * sums.w[cell.row] * (sums.h[cell.col] / total)).min(cell.value);
    cells.iter().map(floor).collect()
}
