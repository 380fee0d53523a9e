//! Products with a V that is read a block at a time. The kernels are those for a V in memory.
//!
//! The product for the side of the blocks' lines is theirs side by side. The other is their sum, and
//! nothing else passes from one block to the next.

use std::ops::Range;

use super::ratio::{Ratio, RatioSums};
use crate::kernels::cores::{parallel, parallel_chunks};
use crate::kernels::line::LANES;
use crate::kernels::panels::Panels;
use crate::kernels::real::Real;
use crate::kernels::side::Side;
use crate::kernels::simd::vectorized;
use crate::matrix::{Block, Blocks, Matrix, or_unwind};

/// Calls `visit` with the number, the lines and the content of each block, read on all cores.
pub fn for_each_block(
    blocks: &Blocks,
    backwards: bool,
    mut visit: impl FnMut(usize, Range<usize>, &Matrix),
) {
    let (count, mut spare) = (blocks.index().len(), Block::empty(blocks.form()));
    for at in (0..count).map(|at| if backwards { count - 1 - at } else { at }) {
        let tasks = |tasks, task: &(dyn Fn(usize) + Sync)| parallel(tasks, usize::MAX, task);
        let block = Matrix::from(or_unwind(blocks.read_with(at, &tasks, spare)));
        visit(at, blocks.index()[at].lines.clone(), &block);
        spare = block.into_block();
    }
}

/// The side whose factor has a column for each line.
pub(super) fn side_of(blocks: &Blocks) -> Side {
    if blocks.by_rows { Side::W } else { Side::H }
}

/// `of_block` is the product with the block of that number, whose lines are its rows.
pub(super) fn product<T: Real>(
    blocks: &Blocks,
    side: Side,
    a: &Panels<T>,
    ratio: Option<Ratio<T>>,
    out: &mut Panels<T>,
    of_block: impl Fn(usize, &Matrix, Side, &Panels<T>, Option<Ratio<T>>, &mut Panels<T>) -> RatioSums,
) -> RatioSums {
    let mut sums = RatioSums::default();
    if side == side_of(blocks) {
        // The other product has just left the last blocks in the page cache.
        for_each_block(blocks, true, |at, lines, block| {
            let x = ratio.map(|ratio| ratio.x.columns(lines.clone()));
            let ratio = ratio.zip(x.as_ref()).map(|(ratio, x)| Ratio { x, ..ratio });
            let mut own = Panels::zeros(out.rows(), lines.len());
            sums += of_block(at, block, Side::W, a, ratio, &mut own);
            out.set_columns(lines.start, &own);
        });
        return sums;
    }
    let mut term = Panels::zeros_like(out);
    for_each_block(blocks, false, |at, lines, block| {
        sums += of_block(
            at,
            block,
            Side::H,
            &a.columns(lines),
            ratio,
            if at == 0 { &mut *out } else { &mut term },
        );
        if at > 0 {
            parallel_chunks(&mut out.lines, 64, 4 * LANES * term.lines.len(), |chunk, out| {
                vectorized!(|| for (sum, &term) in out.iter_mut().zip(&term.lines[64 * chunk..]) {
                    *sum += term;
                });
            });
        }
    });
    sums
}
