//! A·(V ./ Y) and A·(V ./ Y²) for Y = AᵀX: the products that the divergences need. Y is formed a
//! block at a time for a dense V, and only at the entries of a sparse one.

use std::ops::AddAssign;

use super::dense::{DenseOperand, block_depth};
use crate::kernels::cores::parallel_chunks;
use crate::kernels::line::{LANES, Line};
use crate::kernels::panels::Panels;
use crate::kernels::passes::for_panels;
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::simd::vectorized;
use crate::kernels::tile::{BlockProduct, Upcoming};
use crate::kernels::transpose::transpose;

/// What V is divided by.
#[derive(Clone, Copy)]
pub struct Ratio<'a, T> {
    /// The factor that has the shape of the result.
    pub x: &'a Panels<T>,
    /// Y² instead of Y.
    pub squared: bool,
    /// Y counts as at least this. A fixed factor can leave an entry of V that nothing fits, and its
    /// divergence would be infinite.
    pub floor: f64,
    /// Whether to take the [`RatioSums`], whose logarithms are costly.
    pub with_sums: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RatioSums {
    /// Σ v·ln(v/y).
    pub log_ratio: f64,
    /// Σ v·y.
    pub overlap: f64,
}

impl AddAssign for RatioSums {
    fn add_assign(&mut self, other: Self) {
        self.log_ratio += other.log_ratio;
        self.overlap += other.overlap;
    }
}

impl<T: Real> Ratio<'_, T> {
    /// Replaces cells of Y with their ratios.
    #[inline(never)]
    pub(super) fn divide(&self, v: &[Line<T>], y: &mut [Line<T>]) -> RatioSums {
        vectorized!(|| {
            let [mut log_ratio, mut overlap] = [Line::zero(); 2];
            let floor = T::of(self.floor);
            for (cell, &v) in y.iter_mut().zip(v) {
                let y = cell.map(|y| if y < floor { floor } else { y });
                let ratio = v / y;
                if self.with_sums {
                    overlap += v * y;
                    // The logarithm of zero comes out finite, so a zero in V adds nothing.
                    log_ratio += v * ratio.map(T::logarithm);
                }
                *cell = if self.squared { ratio / y } else { ratio };
            }
            RatioSums { log_ratio: log_ratio.sum(), overlap: overlap.sum() }
        })
    }
}

pub(super) fn dense<T: Real>(
    v: &DenseOperand<T>,
    a: &Panels<T>,
    ratio: Ratio<T>,
    out: &mut Panels<T>,
) -> RatioSums {
    let (rank, depth) = (a.rows(), block_depth::<T>());
    let layer_size = depth * rank.div_ceil(LANES);
    let upright = upright_layers(a, layer_size);
    let upright = &*upright;
    let cost = (2 * rank + 30) * a.cols();
    let [log_ratio, overlap] = for_panels!([out], ratio.x.cols(), cost, |panel, [out]| {
        let (x, mut sums) = (ratio.x.panel(panel), RatioSums::default());
        let (mut y, mut unpacked) = (Scratch::new(depth), Scratch::new(depth));
        for (layer, upright) in upright.chunks(layer_size).enumerate() {
            let block = v.block(layer, panel, &mut unpacked);
            let y = &mut y[..block.len()];
            BlockProduct {
                a: upright,
                b: x,
                out: y,
                add: false,
                next: Upcoming::at(block.as_ptr()),
            }
            .run();
            sums += ratio.divide(block, y);
            let a = &a.lines[layer * depth / LANES * rank..];
            let next = Upcoming::at(upright.as_ptr_range().end);
            BlockProduct { a, b: y, out, add: layer > 0, next }.run();
        }
        [sums.log_ratio, sums.overlap]
    });
    RatioSums { log_ratio, overlap }
}

/// The transpose of each layer's part of A, as panels, `layer_size` lines apart.
fn upright_layers<T: Real>(a: &Panels<T>, layer_size: usize) -> Scratch<Line<T>> {
    let (rank, depth) = (a.rows(), block_depth::<T>());
    let mut upright = Scratch::new(a.cols().div_ceil(depth) * layer_size);
    parallel_chunks(&mut upright, layer_size, 8 * rank * a.cols(), |layer, lines| {
        let height = depth.min(a.cols() - layer * depth);
        for top in (0..height).step_by(LANES) {
            for (part, rows) in a.panel((layer * depth + top) / LANES).chunks(LANES).enumerate() {
                let to = bytemuck::cast_slice_mut::<Line<T>, T>(&mut lines[part * height + top..]);
                let from = bytemuck::cast_slice(rows);
                transpose((from, LANES), (to, LANES), rows.len(), LANES.min(height - top));
            }
        }
    });
    upright
}
