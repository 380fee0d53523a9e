//! Products with a dense V.
//!
//! The right-hand side B, which is V or Vᵀ, is cut into *blocks* that are one panel wide and
//! [`block_depth`] rows deep. The blocks that cover the same rows of B form a *layer*.

use std::ops::Range;

use super::reading::{read_scaled, read_vectors};
use super::splits::in_splits;
use crate::kernels::cores::{Disjoint, parallel, parallel_vec, part, tasks_for};
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::side::Side;
use crate::kernels::simd::vectorized;
use crate::kernels::tile::{BlockProduct, Upcoming};
use crate::kernels::transpose::transpose;
use crate::kernels::vector::{LANES, Vector};
use crate::kernels::wide_matrix::WideMatrix;
use crate::matrix::{Dense, with_values};

/// The number of vectors in a block. A block stays in the L1 cache while every row of A is
/// multiplied with it.
pub(super) const fn block_depth<T>() -> usize {
    16 * 1024 / size_of::<Vector<T>>()
}
/// The size of the group of result panels that one task computes. They stay in the L2 cache
/// together with the part of A that the task is using.
const GROUP_BYTES: usize = 256 * 1024;
/// The multiply-adds of one task. Tasks are smaller if there would be fewer than `FEWEST_TASKS`.
const TASK: usize = 3_000_000;
const FEWEST_TASKS: usize = 32;

/// A scaled copy of V that holds the blocks in the order in which they are used: all those of the
/// first layer, then all those of the second, and so on.
pub(super) type Packed<T> = Vec<Vector<T>>;

/// V or Vᵀ as the right-hand side of a product, cut into blocks one panel wide.
pub(super) struct DenseOperand<'a, T> {
    source: &'a Dense,
    scale: f64,
    side: Side,
    /// The number of rows of the right-hand side, which is the length of the product's sums.
    depth: usize,
    /// The number of panels of the result.
    panels: usize,
    packed: Option<&'a [Vector<T>]>,
}

impl<'a, T: Real> DenseOperand<'a, T> {
    pub fn new(source: &'a Dense, scale: f64, side: Side, packed: Option<&'a [Vector<T>]>) -> Self {
        let (depth, width) = match side {
            Side::W => (source.cols, source.rows),
            Side::H => (source.rows, source.cols),
        };
        Self { source, scale, side, depth, panels: width.div_ceil(LANES), packed }
    }

    pub fn packed_bytes(&self) -> usize {
        self.depth * self.panels * size_of::<Vector<T>>()
    }

    pub fn pack(&self) -> Packed<T> {
        let mut packed: Packed<T> = parallel_vec(self.depth * self.panels, |_| Vector::zero());
        let blocks = self.depth.div_ceil(block_depth::<T>()) * self.panels;
        let cost = 16 * LANES * packed.len();
        let (tasks, vectors) = (tasks_for(cost, TASK / 8).min(blocks), Disjoint::new(&mut packed));
        parallel(tasks, cost, &|task| {
            for block in part(blocks, tasks, task) {
                let (layer, panel) = (block / self.panels, block % self.panels);
                let start = self.block_start(layer, panel);
                // SAFETY: each block belongs to one task.
                self.read_block(layer, panel, unsafe {
                    vectors.part(start..start + self.layer_depth(layer))
                });
            }
        });
        packed
    }

    fn layer_depth(&self, layer: usize) -> usize {
        block_depth::<T>().min(self.depth.saturating_sub(layer * block_depth::<T>()))
    }

    /// Reads one block from V itself, scaling it and, for W's side, transposing it.
    fn read_block(&self, layer: usize, panel: usize, block: &mut [Vector<T>]) {
        let Dense { rows, cols, values } = self.source;
        let (top, left, depth) = (layer * block_depth::<T>(), panel * LANES, block.len());
        let lanes = LANES.min(if self.side == Side::H { cols } else { rows } - left);
        if lanes < LANES {
            block.fill(Vector::zero());
        }
        match self.side {
            Side::H if lanes == LANES => {
                vectorized!(|| read_vectors(values, (top * cols + left, *cols), self.scale, block));
            }
            Side::H => vectorized!(|| for (row, vector) in (top..).zip(block) {
                let start = row * cols + left;
                read_scaled(values, start..start + lanes, self.scale, &mut vector.0);
            }),
            Side::W => {
                let mut row_major = Scratch::<T>::new(lanes * depth);
                vectorized!(|| {
                    for (row, out) in (left..).zip(row_major.chunks_exact_mut(depth)) {
                        let start = row * cols + top;
                        read_scaled(values, start..start + depth, self.scale, out);
                    }
                },);
                transpose(
                    (&row_major, depth),
                    (bytemuck::cast_slice_mut(block), LANES),
                    lanes,
                    depth,
                );
            }
        }
    }

    /// Returns one block. If V is not packed, the block is first read into `unpacked`.
    pub fn block<'b>(
        &'b self,
        layer: usize,
        panel: usize,
        unpacked: &'b mut [Vector<T>],
    ) -> &'b [Vector<T>] {
        let depth = self.layer_depth(layer);
        match &self.packed {
            Some(packed) => &packed[self.block_start(layer, panel)..][..depth],
            None => {
                self.read_block(layer, panel, &mut unpacked[..depth]);
                &unpacked[..depth]
            }
        }
    }

    /// For a factor with this many `rows`, returns the most panels that one task should compute and
    /// the number of tasks to aim at.
    fn tasks(&self, rows: usize) -> (usize, usize) {
        let group = (GROUP_BYTES / (rows * size_of::<Vector<T>>())).clamp(4, 16);
        (group, tasks_for(self.cost(rows), TASK).max(FEWEST_TASKS))
    }

    fn cost(&self, rows: usize) -> usize {
        (rows + 8) * self.depth * self.panels * LANES
    }

    /// Sets `out` to the product of `a` with this operand. `a` is one factor of `run_rank` rows, or
    /// several such factors stacked.
    pub fn product(&self, (a, run_rank): (&WideMatrix<T>, usize), out: &mut WideMatrix<T>) {
        assert_eq!(a.cols(), self.depth);
        let (rank, layers) = (a.rows(), self.depth.div_ceil(block_depth::<T>()));
        // The number of splits decides the rounding, so it must not depend on how many runs are
        // stacked.
        let (group, wanted) = self.tasks(run_rank);
        let splits = wanted.div_ceil(self.panels.div_ceil(group)).min(layers / 4).max(1);
        let ((group, wanted), cost) = (self.tasks(rank), self.cost(rank));
        let groups = self.panels.div_ceil(group).max(wanted / splits).min(self.panels);
        in_splits(out, splits, |copies| {
            parallel(splits * groups, cost, &|task| {
                // Tasks are numbered so that neighbouring ones cover the same rows of V on either
                // side. A thread then gets rows that it may just have read for the other product.
                let (split, group) = match self.side {
                    Side::W => (task % splits, task / splits),
                    Side::H => (task / groups, task % groups),
                };
                let panels = part(self.panels, groups, group);
                // SAFETY: each task has its own panels of its own split.
                let out = unsafe { copies.panels(split, panels.clone()) };
                let mut unpacked = Scratch::new(block_depth::<T>());
                for (step, layer) in part(layers, splits, split).enumerate() {
                    let a = &a.vectors[layer * block_depth::<T>() / LANES * rank..];
                    for (panel, out) in panels.clone().zip(out.chunks_exact_mut(rank)) {
                        let b = self.block(layer, panel, &mut unpacked);
                        let next = self.upcoming(layer, panel, &panels);
                        BlockProduct { a, b, out, add: step > 0, next }.run();
                    }
                }
            });
        });
    }

    /// The memory to prefetch while this block is multiplied, in a task that computes the panels of
    /// `group`.
    fn upcoming(&self, layer: usize, panel: usize, group: &Range<usize>) -> Upcoming {
        let next =
            if panel + 1 < group.end { (layer, panel + 1) } else { (layer + 1, group.start) };
        if let Some(packed) = &self.packed {
            return Upcoming::at(packed.as_ptr().wrapping_add(self.block_start(next.0, next.1)));
        }
        self.rows_of(next).unwrap_or_else(|| {
            // On H's side a block takes too little of each row of V for prefetching to be
            // efficient. So each block instead fetches some rows of the next layer, across the
            // whole group.
            let depth = block_depth::<T>();
            let row = (layer + 1) * depth + part(depth, group.len(), panel - group.start).start;
            self.in_source(row, group.start * LANES, group.len() * LANES)
        })
    }

    /// The part of V that this block is read from, if it consists of long runs of V's rows. That is
    /// so on W's side when V is not packed.
    pub fn rows_of(&self, (layer, panel): (usize, usize)) -> Option<Upcoming> {
        let depth = block_depth::<T>();
        (self.side == Side::W && self.packed.is_none())
            .then(|| self.in_source(panel * LANES, layer * depth, depth))
    }

    fn in_source(&self, row: usize, col: usize, length: usize) -> Upcoming {
        let Dense { cols, values, .. } = self.source;
        let start =
            with_values!(values, values => values.as_ptr().wrapping_add(row * cols + col).cast());
        Upcoming { start, run: length * values.width(), stride: cols * values.width() }
    }

    /// The index of a block's first vector in the packed copy.
    fn block_start(&self, layer: usize, panel: usize) -> usize {
        layer * block_depth::<T>() * self.panels + panel * self.layer_depth(layer)
    }
}
