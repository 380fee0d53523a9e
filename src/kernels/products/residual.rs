//! Computes ‖V − WH‖² without cancellation. That is needed for fits so close that the usual
//! formula, from Q and C, gives only rounding noise.

use super::columns::Columns;
use super::reading::read_scaled;
use super::scaled::{Extent, Scaled};
use super::streaming::{for_each_block, side_of};
use crate::kernels::cores::{MAX_TASKS, parallel_chunks, part};
use crate::kernels::passes::reading_pass;
use crate::kernels::real::Real;
use crate::kernels::simd::vectorized;
use crate::kernels::vector::{LANES, Vector};
use crate::kernels::wide_matrix::WideMatrix;
use crate::matrix::{Dense, Matrix, Sparse, with_values};

/// The squared residual of the scaled V, given Wᵀ and H. Forms nothing of V's size.
pub fn residual_squared(v: &Scaled, w: &WideMatrix<f64>, h: &WideMatrix<f64>) -> f64 {
    let Extent::OwnShare(share) = v.extent else { return of_matrix(v, w, h) };
    let (along, across) = share.along().first((w, h));
    along.sum_over_group([of_matrix(v, along, across)])[0]
}

fn of_matrix(v: &Scaled, w: &WideMatrix<f64>, h: &WideMatrix<f64>) -> f64 {
    match v.matrix {
        Matrix::Dense(dense) => cell_by_cell(dense, v.unit.recip(), None, w, h)[1],
        Matrix::Sparse(sparse) => in_double_length(sparse, v.unit.recip(), w, h),
        Matrix::Streamed(blocks) => {
            let ((along, across), mut sum) = (side_of(blocks).first((w, h)), 0.0);
            for_each_block(blocks, false, |at, lines, block| {
                sum += of_matrix(&v.of_block(at, block), &along.columns(lines), across);
            });
            sum
        }
    }
}

/// Returns the weighted squared residual, and the unweighted one over the cells that have a weight.
/// Dense `weights` need a dense V, in which the cells without a weight are missing.
pub fn weighted_residual(
    v: &Scaled,
    weights: &Matrix,
    w: &WideMatrix<f64>,
    h: &WideMatrix<f64>,
) -> [f64; 2] {
    match (v.matrix, weights) {
        (Matrix::Dense(dense), Matrix::Dense(weights)) => {
            cell_by_cell(dense, v.unit.recip(), Some(weights), w, h)
        }
        (_, Matrix::Sparse(weights)) => where_listed(v, weights, w, h),
        _ => unreachable!("V is as dense as its weights, and both are in memory"),
    }
}

/// The weighted and the unweighted squared residual of a dense V, without its missing cells. The
/// first is zero if there are no `weights`.
fn cell_by_cell(
    v: &Dense,
    scale: f64,
    weights: Option<&Dense>,
    w: &WideMatrix<f64>,
    h: &WideMatrix<f64>,
) -> [f64; 2] {
    reading_pass(
        v.rows,
        (w.rows() + 8) * v.cols,
        #[inline(always)]
        |band| {
            let [mut weighted, mut plain] = [Vector::zero(); 2];
            for panel in 0..h.panel_count() {
                let cols = panel * LANES..v.cols.min((panel + 1) * LANES);
                for (lane, row) in (0..LANES).zip(band * LANES..v.rows) {
                    let cells = row * v.cols + cols.start..row * v.cols + cols.end;
                    let mut given = Vector::zero();
                    with_values!(&v.values, values => {
                        given.0.iter_mut().zip(&values[cells.clone()]).for_each(|(to, from)| *to = from.wide());
                    });
                    let mut residual = given * scale;
                    for (w, &h) in w.panel(band).iter().zip(h.panel(panel)) {
                        residual = residual - h * w.0[lane];
                    }
                    let squares =
                        given.with(residual, |given, r| if given.is_nan() { 0.0 } else { r * r });
                    plain += squares;
                    if let Some(weights) = weights {
                        let mut weight = Vector::zero();
                        read_scaled(&weights.values, cells, 1.0, &mut weight.0);
                        weighted += weight * squares;
                    }
                }
            }
            [weighted.sum(), plain.sum()]
        },
    )
}

/// The weighted and the unweighted squared residual over the cells that the sparse `weights` list.
/// A missing cell of V counts as zero here.
fn where_listed(
    v: &Scaled,
    weights: &Sparse,
    w: &WideMatrix<f64>,
    h: &WideMatrix<f64>,
) -> [f64; 2] {
    let (rank, w, h) = (w.rows(), Columns::of(w), Columns::of(h));
    let (stride, w, h) = (w.stride, &*w.values, &*h.values);
    let cost = (4 * rank + 40) * weights.indices.len().div_ceil(weights.rows());
    reading_pass(weights.rows(), cost, |band| {
        let mut sums = [0.0; 2];
        for row in band * LANES..weights.rows().min((band + 1) * LANES) {
            for (col, weight) in weights.row(row) {
                let terms = w[row * stride..][..rank].iter().zip(&h[col * stride..]);
                let given = Some(v.matrix.get(row, col) / v.unit).filter(|given| !given.is_nan());
                let residual = terms.fold(given.unwrap_or(0.0), |rest, (w, h)| rest - w * h);
                sums = [sums[0] + weight * residual * residual, sums[1] + residual * residual];
            }
        }
        sums
    })
}

/// The squared residual of a sparse V, which has too many cells to go through one by one. This
/// computes ‖WH‖² + Σ v·(v − 2wh), where the sum is over the stored entries. It carries about 32
/// digits, so that 16 are left after the cancellation.
fn in_double_length(v: &Sparse, scale: f64, w: &WideMatrix<f64>, h: &WideMatrix<f64>) -> f64 {
    let rank = w.rows();
    let (w_columns, h_columns) = (Columns::of(w), Columns::of(h));
    let (w_values, h_values, stride) = (&*w_columns.values, &*h_columns.values, w_columns.stride);
    let mut partial = [Double::default(); MAX_TASKS];
    let cost = 20 * rank * (v.indices.len() + rank * (v.rows() + v.cols));
    parallel_chunks(&mut partial, 1, cost, |task, sum| {
        vectorized!(|| {
            let sum = &mut sum[0];
            for pair in part(rank * rank, MAX_TASKS, task) {
                let (a, b) = (pair / rank, pair % rank);
                sum.add_times(row_product(w, a, b), row_product(h, a, b));
            }
            for row in part(v.rows(), MAX_TASKS, task) {
                for (col, value) in v.row(row) {
                    let value = value * scale;
                    let mut difference = Double::from(value);
                    for (w, h) in
                        w_values[row * stride..][..rank].iter().zip(&h_values[col * stride..])
                    {
                        difference.add_product(-2.0 * w, *h);
                    }
                    sum.add_times(difference, value.into());
                }
            }
        },);
    });
    let mut total = Double::default();
    partial.into_iter().for_each(|sum| total.add_times(sum, 1.0.into()));
    let total = total.high + total.low;
    if total < 0.0 { 0.0 } else { total }
}

#[inline(always)]
fn row_product(x: &WideMatrix<f64>, a: usize, b: usize) -> Double {
    let mut sum = Double::default();
    for panel in x.vectors.chunks_exact(x.rows()) {
        for lane in 0..LANES {
            sum.add_product(panel[a].0[lane], panel[b].0[lane]);
        }
    }
    sum
}

/// A double-length number, held as the sum of two floats. Sums use Knuth's two-sum, and the
/// rounding error of a product comes from a fused multiply-add.
#[derive(Clone, Copy, Default)]
struct Double {
    high: f64,
    low: f64,
}

impl From<f64> for Double {
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl Double {
    #[inline(always)]
    fn add_product(&mut self, a: f64, b: f64) {
        let product = a * b;
        let sum = self.high + product;
        let absorbed = sum - self.high;
        let lost = (self.high - (sum - absorbed)) + (product - absorbed);
        self.low += lost + a.mul_add(b, -product);
        self.high = sum;
    }

    #[inline(always)]
    fn add_times(&mut self, a: Self, b: Self) {
        self.add_product(a.high, b.high);
        self.low += a.high * b.low + a.low * (b.high + b.low);
    }
}
