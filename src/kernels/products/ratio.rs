//! A·(V ./ f(Y)) for Y = AᵀX: the products that the divergences need. Y is formed a block at a time
//! for a dense V, and only at the entries of a sparse one.

use std::iter::Sum;
use std::ops::AddAssign;

use super::dense::{DenseOperand, block_depth};
use super::splits::in_splits;
use crate::kernels::cores::{parallel_chunks, parallel_map, part, tasks_for};
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::sharing::sum_over;
use crate::kernels::simd::vectorized;
use crate::kernels::tile::{BlockProduct, Upcoming};
use crate::kernels::transpose::transpose;
use crate::kernels::vector::{LANES, Vector};
use crate::kernels::wide_matrix::WideMatrix;
use crate::stop::Checker;

/// The multiply-adds of a task.
const TASK: usize = 200_000;

/// Describes what each cell of V is divided by.
#[derive(Clone, Copy)]
pub struct Ratio<'a, T> {
    /// The factor X in Y = AᵀX. It has the shape of the result.
    pub x: &'a WideMatrix<T>,
    pub divisor: Divisor,
    /// Fitted values below this are raised to it. With a fixed factor, an entry of V can have a
    /// fitted value of zero, and its divergence would be infinite.
    pub floor: f64,
    /// Whether to take the [`RatioSums`], whose logarithms are costly.
    pub with_sums: bool,
}

/// The function of the fitted value y by which the cell v is divided. α and β are dispersions of
/// the negative binomial.
#[derive(Clone, Copy)]
pub enum Divisor {
    /// y.
    Fit,
    /// y².
    SquaredFit,
    /// y to this power. [`RatioSums::log_ratio`] is then zero.
    Power(f64),
    /// y·(1 + αy). [`RatioSums::log_ratio`] is then Σ v·ln(v·(1 + αy) / (y·(1 + βv))). For β = α
    /// those logarithms are small near a good fit, so the sum keeps its digits.
    Variance { alpha: f64, beta: f64 },
    /// 1 + αy. [`RatioSums::log_ratio`] is then Σ v·ln(1 + αy).
    Inflation { alpha: f64 },
}

/// Sums over V's cells that are taken during a ratio product, and from which the loss follows.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct RatioSums {
    /// Σ v·ln(v/y), unless the [`Divisor`] says otherwise.
    pub log_ratio: f64,
    /// Σ v·y.
    pub overlap: f64,
}

// SAFETY: it consists of two floats, for which all zeros is a valid value.
unsafe impl bytemuck::Zeroable for RatioSums {}
// SAFETY: any bytes are valid for two floats, and there is no padding.
unsafe impl bytemuck::Pod for RatioSums {}

impl AddAssign for RatioSums {
    fn add_assign(&mut self, other: Self) {
        self.log_ratio += other.log_ratio;
        self.overlap += other.overlap;
    }
}

impl<'a> Sum<&'a Self> for RatioSums {
    fn sum<I: Iterator<Item = &'a Self>>(parts: I) -> Self {
        let mut total = Self::default();
        parts.for_each(|&part| total += part);
        total
    }
}

impl<T: Real> Ratio<'_, T> {
    /// Replaces each fitted value in `y` by the cell of `v` divided by the [`Divisor`].
    #[inline(never)]
    pub(super) fn divide(&self, v: &[Vector<T>], y: &mut [Vector<T>]) -> RatioSums {
        let (floor, one) = (T::of(self.floor), T::one());
        macro_rules! each_cell {
            (|$v:ident, $y:ident| $ratio:ident = $quotient:expr, $logarithm:expr) => {
                vectorized!(|| {
                    let [mut log_ratio, mut overlap] = [Vector::zero(); 2];
                    for (cell, &$v) in y.iter_mut().zip(v) {
                        let $y = cell.map(|y| if y < floor { floor } else { y });
                        let $ratio = $quotient;
                        if self.with_sums {
                            overlap += $v * $y;
                            // The logarithm of zero comes out finite, so a zero in V adds nothing.
                            log_ratio += $v * $logarithm;
                        }
                        *cell = $ratio;
                    }
                    RatioSums { log_ratio: log_ratio.sum(), overlap: overlap.sum() }
                })
            };
        }
        match self.divisor {
            Divisor::Fit => each_cell!(|v, y| ratio = v / y, logarithm(ratio)),
            Divisor::SquaredFit => each_cell!(|v, y| ratio = v / y / y, logarithm(v / y)),
            Divisor::Power(power) => {
                let power = T::of(-power);
                each_cell!(|v, y| ratio = v * (logarithm(y) * power).map(T::exponential), T::zero())
            }
            Divisor::Variance { alpha, beta } => {
                let (alpha, beta) = (T::of(alpha), T::of(beta));
                each_cell!(|v, y| ratio = v / (y * (y * alpha + one)), {
                    ln_1p((v - y + v * y * (alpha - beta)) / (y * (v * beta + one)))
                })
            }
            Divisor::Inflation { alpha } => {
                let alpha = T::of(alpha);
                each_cell!(|v, y| ratio = v / (y * alpha + one), ln_1p(y * alpha))
            }
        }
    }
}

#[inline(always)]
fn logarithm<T: Real>(x: Vector<T>) -> Vector<T> {
    x.map(T::logarithm)
}

/// ln(1 + t), corrected for the rounding of 1 + t so that it is accurate for small t.
#[inline(always)]
fn ln_1p<T: Real>(t: Vector<T>) -> Vector<T> {
    let sum = (t + T::one()).positive();
    logarithm(sum) + (t - (sum - T::one())) / sum.clamp(0.5, f64::INFINITY)
}

/// The ratio product for a V whose cells are all one. No such matrix is stored.
pub fn ratio_product_of_ones<T: Real>(
    a: &WideMatrix<T>,
    ratio: Ratio<T>,
    out: &mut WideMatrix<T>,
) -> RatioSums {
    let sums = dense(None, a, ratio, out);
    over_group(a, out, ratio.with_sums.then_some(sums))
}

/// Completes a product in which this process has covered only its own lines of V. If `a` is
/// distributed, `out` is summed over the MPI group. So are the `sums`, if either matrix is.
pub(super) fn over_group<T: Real>(
    a: &WideMatrix<T>,
    out: &mut WideMatrix<T>,
    sums: Option<RatioSums>,
) -> RatioSums {
    sum_over::<T>(a.sharing, bytemuck::cast_slice_mut(&mut out.vectors));
    let Some(sums) = sums else { return RatioSums::default() };
    bytemuck::cast(out.sum_over_group::<2>(a.sum_over_group(bytemuck::cast(sums))))
}

/// The ratio product for a dense V. If `v` is `None`, every cell of V is one.
pub(super) fn dense<T: Real>(
    v: Option<&DenseOperand<T>>,
    a: &WideMatrix<T>,
    ratio: Ratio<T>,
    out: &mut WideMatrix<T>,
) -> RatioSums {
    let (rank, depth) = (a.rows(), block_depth::<T>());
    let layer_size = depth * rank.div_ceil(LANES);
    let transposed = transposed_layers(a, layer_size);
    let transposed = &*transposed;
    let (layers, panels) = (a.cols().div_ceil(depth), out.panel_count());
    let cost = (2 * rank + 30) * a.cols() * panels * LANES;
    let groups = tasks_for(cost, TASK).min(panels);
    let splits = (tasks_for(cost, TASK) / groups).min(layers);
    // Without a V in memory, a task can have any number of cells, so it must itself check whether
    // to stop.
    let checker = Checker::current();
    let partial = in_splits(out, splits, |copies| {
        parallel_map(splits * groups, cost, |task| {
            let (split, panels) = (task / groups, part(panels, groups, task % groups));
            // SAFETY: each task has its own panels of its own split.
            let out = unsafe { copies.panels(split, panels.clone()) };
            let (mut y, mut unpacked) = (Scratch::new(depth), Scratch::new(depth));
            let mut sums = RatioSums::default();
            for (panel, out) in panels.zip(out.chunks_exact_mut(rank)) {
                if v.is_none() {
                    checker.check();
                    unpacked.fill(ratio.x.used_lanes(panel));
                }
                let mine = part(layers, splits, split);
                for (step, layer) in mine.clone().enumerate() {
                    let block = match v {
                        Some(v) => v.block(layer, panel, &mut unpacked),
                        None => &unpacked[..depth.min(a.cols() - layer * depth)],
                    };
                    let (y, transposed) =
                        (&mut y[..block.len()], &transposed[layer * layer_size..][..layer_size]);
                    let (x, next) = (ratio.x.panel(panel), Upcoming::at(block.as_ptr()));
                    BlockProduct { a: transposed, b: x, out: y, add: false, next }.run();
                    sums += ratio.divide(block, y);
                    let a = &a.vectors[layer * depth / LANES * rank..];
                    let next = if layer + 1 < mine.end {
                        (layer + 1, panel)
                    } else {
                        (mine.start, panel + 1)
                    };
                    let next = v
                        .and_then(|v| v.rows_of(next))
                        .unwrap_or(Upcoming::at(transposed.as_ptr_range().end));
                    BlockProduct { a, b: y, out, add: step > 0, next }.run();
                }
            }
            sums
        })
    });
    partial.iter().sum()
}

/// Transposes each layer's columns of A, for forming the blocks of Y = AᵀX. Each transpose is
/// stored as panels, and they begin `layer_size` vectors apart.
fn transposed_layers<T: Real>(a: &WideMatrix<T>, layer_size: usize) -> Scratch<Vector<T>> {
    let (rank, depth) = (a.rows(), block_depth::<T>());
    let mut transposed = Scratch::new(a.cols().div_ceil(depth) * layer_size);
    parallel_chunks(&mut transposed, layer_size, 8 * rank * a.cols(), |layer, vectors| {
        let height = depth.min(a.cols() - layer * depth);
        for top in (0..height).step_by(LANES) {
            for (part, rows) in a.panel((layer * depth + top) / LANES).chunks(LANES).enumerate() {
                let to =
                    bytemuck::cast_slice_mut::<Vector<T>, T>(&mut vectors[part * height + top..]);
                let from = bytemuck::cast_slice(rows);
                transpose((from, LANES), (to, LANES), rows.len(), LANES.min(height - top));
            }
        }
    });
    transposed
}
