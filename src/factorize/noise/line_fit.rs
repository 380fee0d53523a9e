//! How well each row and each column is fitted.

use ndarray::{Array1, Axis};

use super::cells::{Cell, Cells};
use super::model::Noise;
use super::product::Product;
use crate::factorize::loss::ZeroCells;
use crate::factorize::objective::{Pair, other};

/// Sums over the cells that count in one line, or in any other set of cells. Only the two losses
/// include the weights.
#[derive(Clone, Copy, Default)]
pub struct LineFit {
    pub cells: f64,
    pub loss: f64,
    /// The loss with each outlier at its discounted weight.
    pub robust_loss: f64,
    /// The number of cells that are outliers.
    pub discounted: f64,
    /// Σ (v − y)², Σ v² and Σ y².
    pub residual_squares: f64,
    pub data_squares: f64,
    pub fit_squares: f64,
}

impl LineFit {
    #[inline]
    pub fn of_cell(cell: Cell, y: f64, noise: &Noise) -> Self {
        let (loss, discount) = noise.loss_and_discount(cell, y);
        Self {
            cells: 1.0,
            loss,
            robust_loss: discount * loss,
            discounted: f64::from(discount < 1.0),
            residual_squares: (cell.value - y).powi(2),
            data_squares: cell.value * cell.value,
            fit_squares: y * y,
        }
    }

    fn of_zeros(cells: f64, loss: f64, fit_squares: f64) -> Self {
        Self {
            cells,
            loss,
            robust_loss: loss,
            residual_squares: fit_squares,
            fit_squares,
            ..Self::default()
        }
    }

    #[inline]
    fn add(&mut self, other: Self, times: f64) {
        self.cells += times * other.cells;
        self.loss += times * other.loss;
        self.robust_loss += times * other.robust_loss;
        self.discounted += times * other.discounted;
        self.residual_squares += times * other.residual_squares;
        self.data_squares += times * other.data_squares;
        self.fit_squares += times * other.fit_squares;
    }

    /// Estimates the sums over the whole V from a random sample of its cells.
    pub fn of_sample(cells: &Cells, product: &Product, noise: &Noise) -> Self {
        let (mut sums, mut total) = (Self::default(), Self::default());
        for (cell, y) in Noise::residuals(cells, product, None).0 {
            sums.add(Self::of_cell(cell, y, noise), cell.times);
        }
        total.add(sums, cells.count / sums.cells);
        total
    }

    pub fn total(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut total = Self::default();
        parts.into_iter().for_each(|part| total.add(part, 1.0));
        total
    }
}

/// Returns the sums of each row (in `w`) and of each column (in `h`). For a sparse V it begins with
/// the sums for a V of zeros, and corrects them cell by cell.
pub fn line_fits(cells: &Cells, product: &Product, noise: &Noise) -> Pair<Vec<LineFit>> {
    let has_unlisted = cells.have_unlisted_zeros();
    let mut lines = match has_unlisted {
        true => as_zeros(product, noise),
        false => Pair::from_fn(|side| vec![LineFit::default(); product.0[side].nrows()]),
    };
    let mut add = |row: usize, col: usize, fit, times| {
        lines.w[row].add(fit, times);
        lines.h[col].add(fit, times);
    };
    let as_zero = |y: f64| LineFit::of_zeros(1.0, noise.loss.of(0.0, y), y * y);
    for (row, col, _) in
        cells.observations.gaps().iter().filter(|_| has_unlisted).flat_map(|gaps| gaps.entries())
    {
        add(row, col, as_zero(product.at(row, col)), -1.0);
    }
    cells.for_each_listed(product, |cell, y| {
        if has_unlisted {
            add(cell.row, cell.col, as_zero(y), -1.0);
        }
        add(cell.row, cell.col, LineFit::of_cell(cell, y, noise), 1.0);
    });
    // Rounding can take what is left of an exact fit below zero.
    for line in lines.w.iter_mut().chain(&mut lines.h) {
        for sum in [
            &mut line.loss,
            &mut line.robust_loss,
            &mut line.residual_squares,
            &mut line.fit_squares,
        ] {
            *sum = sum.max(0.0);
        }
    }
    lines
}

/// The sums of each line as they would be if all its cells were zero.
fn as_zeros(product: &Product, noise: &Noise) -> Pair<Vec<LineFit>> {
    let squares = Pair::from_fn(|side| {
        let (own, across) = (&product.0[side], &product.0[other(side)]);
        (own.dot(&across.t().dot(across)) * own).sum_axis(Axis(1))
    });
    let losses = match noise.loss.function.properties().zeros {
        ZeroCells::Quadratic => Pair::from_fn(|side| &squares[side] * 0.5),
        ZeroCells::Linear => {
            Pair::from_fn(|side| product.0[side].dot(&product.0[other(side)].sum_axis(Axis(0))))
        }
        ZeroCells::Nonlinear | ZeroCells::Infinite => {
            let mut losses = Pair::from_fn(|side| Array1::zeros(product.0[side].nrows()));
            product.for_each_row(|row, fitted| {
                for (col, &y) in fitted.iter().enumerate() {
                    let loss = noise.loss.of(0.0, y);
                    losses.w[row] += loss;
                    losses.h[col] += loss;
                }
            });
            losses
        }
    };
    Pair::from_fn(|side| {
        let cells = product.0[other(side)].nrows() as f64;
        losses[side]
            .iter()
            .zip(&squares[side])
            .map(|(&loss, &squares)| LineFit::of_zeros(cells, loss, squares))
            .collect()
    })
}
