//! Computes the fitted values W·S·H on demand, without storing the whole matrix of them.

use std::ops::Range;

use ndarray::{Array2, Axis, s};

use crate::factorize::objective::{FixedComponents, Pair};
use crate::kernels::Side;
use crate::matrix::Dense;
use crate::stop;

/// W and (S·H)ᵀ, in the user's units. Each has a row for each of its lines of V, and a column for
/// each component.
#[derive(Clone)]
pub struct Product(pub Pair<Array2<f64>>);

impl Product {
    pub fn new(w: &Dense, h: &Dense, theta: f64) -> Self {
        let w = Array2::from_shape_vec((w.rows, w.cols), w.values.clone().into_f64())
            .expect("its shape");
        let mut h = Array2::from_shape_fn((h.cols, h.rows), |(j, k)| h.get(k, j));
        if theta > 0.0 {
            let shared = h.sum_axis(Axis(1)).insert_axis(Axis(1)) * (theta / h.ncols() as f64);
            h = h * (1.0 - theta) + shared;
        }
        Self(Pair { w, h })
    }

    pub fn rank(&self) -> usize {
        self.0.w.ncols()
    }

    pub fn at(&self, row: usize, col: usize) -> f64 {
        let (rank, Pair { w, h }) = (self.rank(), &self.0);
        match (w.as_slice(), h.as_slice()) {
            (Some(w), Some(h)) => {
                w[row * rank..][..rank].iter().zip(&h[col * rank..]).map(|(w, h)| w * h).sum()
            }
            _ => w.row(row).dot(&h.row(col)),
        }
    }

    /// Calls `visit` with every row's number and its fitted values.
    pub(super) fn for_each_row(&self, mut visit: impl FnMut(usize, &[f64])) {
        let (rows, cols) = (self.0.w.nrows(), self.0.h.nrows());
        let height = (100_000 / cols).clamp(4, 64);
        for top in (0..rows).step_by(height) {
            stop::check();
            let band: Range<usize> = top..rows.min(top + height);
            let fitted = self.0.w.slice(s![band.clone(), ..]).dot(&self.0.h.t());
            let fitted = fitted.as_standard_layout();
            let values = fitted.as_slice().expect("it is in standard layout");
            band.zip(values.chunks(cols)).for_each(|(row, fitted)| visit(row, fitted));
        }
    }

    /// The number of entries of the factors that were fitted to the data. Entries of fixed
    /// components, and entries at their bound of zero, do not count.
    pub fn degrees_of_freedom(&self, held: FixedComponents) -> f64 {
        let free = |side: Side| -> usize {
            let above_zero = |column: ndarray::ArrayView1<f64>| {
                let zero = 1e-6 * (column.dot(&column) / column.len() as f64).sqrt();
                column.iter().filter(|value| value.abs() > zero).count()
            };
            let given = held.filter(|(of, _)| *of == side).map_or(0, |(_, count)| count);
            self.0[side].columns().into_iter().skip(given).map(above_zero).sum()
        };
        (free(Side::W) + free(Side::H)) as f64
    }

    /// Returns W or H in the user's layout. H includes any smoothing.
    pub fn factor(&self, side: Side) -> Dense {
        let x = if side == Side::W { self.0.w.view() } else { self.0.h.t() };
        Dense::from_fn(x.nrows(), x.ncols(), |i, j| x[[i, j]])
    }
}
