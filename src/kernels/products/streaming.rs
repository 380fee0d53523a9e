//! Products with a V that is read a block at a time. The kernels are those for a V in memory.
//!
//! The product *along* the blocks' lines is theirs side by side. The one *across* them is their sum,
//! and nothing else passes from one block to the next. So one visit to a block can serve both.

use std::ops::Range;

use super::ratio::{Ratio, RatioSums};
use crate::kernels::cores::{parallel, parallel_chunks};
use crate::kernels::real::Real;
use crate::kernels::side::Side;
use crate::kernels::simd::vectorized;
use crate::kernels::vector::{LANES, Vector};
use crate::kernels::wide_matrix::WideMatrix;
use crate::matrix::{Block, Blocks, Matrix, or_unwind};

/// Calls `visit` with the number, the lines and the content of each block, read on all cores.
pub fn for_each_block(
    blocks: &Blocks,
    backwards: bool,
    mut visit: impl FnMut(usize, Range<usize>, &Matrix),
) {
    let (count, mut spare) = (blocks.index().len(), Block::empty(blocks.form()));
    let mut order = (0..count).map(|at| if backwards { count - 1 - at } else { at }).peekable();
    while let Some(at) = order.next() {
        order.peek().inspect(|&&next| blocks.prefetch(next));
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

/// Whether it is streamed, and no panel of that factor has lines in two blocks.
pub(super) fn has_whole_panels(matrix: &Matrix) -> bool {
    matches!(matrix, Matrix::Streamed(blocks)
        if blocks.index().iter().all(|block| block.lines.start.is_multiple_of(LANES)))
}

/// A product that is asked for, and where it goes.
pub struct ProductInto<'a, T> {
    pub ratio: Option<Ratio<'a, T>>,
    pub out: &'a mut WideMatrix<T>,
}

/// From some lines and their columns of the product along them, which it may change, to their
/// columns of the factor for the product across them.
pub type Update<'a, T> = &'a mut dyn FnMut(Range<usize>, &mut WideMatrix<T>) -> WideMatrix<T>;

/// The product with the block of this number, whose lines are its rows.
type OfBlock<'a, T> = &'a dyn Fn(usize, &Matrix, Side, &WideMatrix<T>, ProductInto<T>) -> RatioSums;

/// One reading of all the blocks.
pub(super) struct Pass<'a, T> {
    pub blocks: &'a Blocks,
    pub backwards: bool,
    pub of_block: OfBlock<'a, T>,
}

impl<T: Real> Pass<'_, T> {
    pub fn product(&self, side: Side, a: &WideMatrix<T>, product: ProductInto<T>) -> RatioSums {
        let (ProductInto { ratio, out }, mut sums) = (product, RatioSums::default());
        if side != side_of(self.blocks) {
            return self.across(ProductInto { ratio, out }, |_, lines, _| a.columns(lines));
        }
        for_each_block(self.blocks, self.backwards, |at, lines, block| {
            out.set_columns(lines.start, &self.along(at, block, a, ratio, &mut sums));
        });
        sums
    }

    pub fn both_products(
        &self,
        a: &WideMatrix<T>,
        [along, across]: [ProductInto<T>; 2],
        update: Update<T>,
    ) -> [RatioSums; 2] {
        let mut sums = RatioSums::default();
        let sums_across = self.across(across, |at, lines, block| {
            let mut own = self.along(at, block, a, along.ratio, &mut sums);
            let updated = update(lines.clone(), &mut own);
            along.out.set_columns(lines.start, &own);
            updated
        });
        [sums, sums_across]
    }

    /// One block's columns of that product.
    fn along(
        &self,
        at: usize,
        block: &Matrix,
        a: &WideMatrix<T>,
        ratio: Option<Ratio<T>>,
        sums: &mut RatioSums,
    ) -> WideMatrix<T> {
        let lines = &self.blocks.index()[at].lines;
        let x = ratio.map(|ratio| ratio.x.columns(lines.clone()));
        let ratio = ratio.zip(x.as_ref()).map(|(ratio, x)| Ratio { x, ..ratio });
        let mut own = WideMatrix::zeros(a.rows(), lines.len());
        *sums += (self.of_block)(at, block, Side::W, a, ProductInto { ratio, out: &mut own });
        own
    }

    /// `factor` gives each block's columns of what it is multiplied with.
    fn across(
        &self,
        ProductInto { ratio, out }: ProductInto<T>,
        mut factor: impl FnMut(usize, Range<usize>, &Matrix) -> WideMatrix<T>,
    ) -> RatioSums {
        let (mut term, mut sums) = (WideMatrix::zeros_like(out), RatioSums::default());
        out.lines.fill(Vector::zero());
        for_each_block(self.blocks, self.backwards, |at, lines, block| {
            let a = factor(at, lines, block);
            sums += (self.of_block)(at, block, Side::H, &a, ProductInto { ratio, out: &mut term });
            parallel_chunks(&mut out.lines, 64, 4 * LANES * term.lines.len(), |chunk, out| {
                vectorized!(|| for (sum, &term) in out.iter_mut().zip(&term.lines[64 * chunk..]) {
                    *sum += term;
                });
            });
        });
        sums
    }
}
