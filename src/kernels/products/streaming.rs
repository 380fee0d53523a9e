//! Products with a V that is streamed from the disk in blocks of lines. Each block is multiplied by
//! the same kernels as a V in memory.
//!
//! The product *along* the lines has a column for each line, so it consists of the blocks' products
//! side by side. The product *across* the lines is the sum of the blocks' products. Nothing else
//! passes from one block to the next, so a *fused pass* can form both products while reading each
//! block once.

use std::ops::Range;

use super::ratio::{Ratio, RatioSums};
use crate::kernels::cores::{parallel, parallel_chunks};
use crate::kernels::real::Real;
use crate::kernels::side::Side;
use crate::kernels::simd::vectorized;
use crate::kernels::vector::{LANES, Vector};
use crate::kernels::wide_matrix::WideMatrix;
use crate::matrix::{Block, Blocks, Matrix, or_unwind};

/// Reads each block in turn, using all cores, and calls `f` with its number, its range of lines and
/// its content.
pub fn for_each_block(
    blocks: &Blocks,
    backwards: bool,
    mut f: impl FnMut(usize, Range<usize>, &Matrix),
) {
    let (count, mut spare) = (blocks.index().len(), Block::empty(blocks.form()));
    let mut order = (0..count).map(|at| if backwards { count - 1 - at } else { at }).peekable();
    while let Some(at) = order.next() {
        order.peek().inspect(|&&next| blocks.prefetch(next));
        let tasks = |tasks, task: &(dyn Fn(usize) + Sync)| parallel(tasks, usize::MAX, task);
        let block = Matrix::from(or_unwind(blocks.read_with(at, &tasks, spare)));
        f(at, blocks.index()[at].lines.clone(), &block);
        spare = block.into_block();
    }
}

/// The side whose factor has a column for each line of the blocks.
pub(super) fn side_of(blocks: &Blocks) -> Side {
    if blocks.by_rows { Side::W } else { Side::H }
}

/// Whether the matrix is streamed and every block begins at the start of a panel, so that no panel
/// of a factor has lines in two blocks.
pub(super) fn has_whole_panels(matrix: &Matrix) -> bool {
    matches!(matrix, Matrix::Streamed(blocks)
        if blocks.index().iter().all(|block| block.lines.start.is_multiple_of(LANES)))
}

/// A request for one product: the ratio to apply to V, if any, and the matrix for the result.
pub struct ProductInto<'a, T> {
    pub ratio: Option<Ratio<'a, T>>,
    pub out: &'a mut WideMatrix<T>,
}

/// The step between the two products of a fused pass. It gets a block's range of lines and their
/// columns of the product along the lines, which it may change. It returns their columns of the
/// factor to use in the product across the lines.
pub type Update<'a, T> = &'a mut dyn FnMut(Range<usize>, &mut WideMatrix<T>) -> WideMatrix<T>;

/// Forms a product with one block, given the block's number and its content. A block holds its
/// lines as rows.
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

    /// The fused pass behind [`Operand::both_products`](super::Operand::both_products).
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

    /// Returns one block's columns of the product along the lines.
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

    /// Forms the product across the lines. For each block, `factor` returns the columns of the
    /// factor that the block is multiplied with.
    fn across(
        &self,
        ProductInto { ratio, out }: ProductInto<T>,
        mut factor: impl FnMut(usize, Range<usize>, &Matrix) -> WideMatrix<T>,
    ) -> RatioSums {
        let (mut term, mut sums) = (WideMatrix::zeros_like(out), RatioSums::default());
        out.vectors.fill(Vector::zero());
        for_each_block(self.blocks, self.backwards, |at, lines, block| {
            let a = factor(at, lines, block);
            sums += (self.of_block)(at, block, Side::H, &a, ProductInto { ratio, out: &mut term });
            parallel_chunks(&mut out.vectors, 64, 4 * LANES * term.vectors.len(), |chunk, out| {
                vectorized!(
                    || for (sum, &term) in out.iter_mut().zip(&term.vectors[64 * chunk..]) {
                        *sum += term;
                    }
                );
            });
        });
        sums
    }
}
