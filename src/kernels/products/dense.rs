//! Products with a dense V.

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

/// Lines in a block of V. A block stays in the L1 cache while every row of A passes over it.
pub(super) const fn block_depth<T>() -> usize {
    16 * 1024 / size_of::<Vector<T>>()
}
/// The part of the result that one pass over A goes into. Both then stay in the L2 cache.
const GROUP_BYTES: usize = 256 * 1024;
/// The multiply-adds of a task, unless there would then be fewer than `FEWEST_TASKS`.
const TASK: usize = 3_000_000;
const FEWEST_TASKS: usize = 32;

/// The blocks in the order of use: all the panels at one depth, then all at the next.
pub(super) type Packed<T> = Vec<Vector<T>>;

/// V or Vᵀ as the right-hand side of a product, cut into blocks one panel wide.
pub(super) struct DenseOperand<'a, T> {
    source: &'a Dense,
    scale: f64,
    side: Side,
    /// The length of the sums, and the number of output panels.
    depth: usize,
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

    /// One block, which is read into `unpacked` if V is not packed.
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

    /// The most panels in a task, and how many tasks there should be, for a factor of so many rows.
    fn tasks(&self, rows: usize) -> (usize, usize) {
        let group = (GROUP_BYTES / (rows * size_of::<Vector<T>>())).clamp(4, 16);
        (group, tasks_for(self.cost(rows), TASK).max(FEWEST_TASKS))
    }

    fn cost(&self, rows: usize) -> usize {
        (rows + 8) * self.depth * self.panels * LANES
    }

    /// `a` is one factor of `run_rank` rows, or a stack of them.
    pub fn product(&self, (a, run_rank): (&WideMatrix<T>, usize), out: &mut WideMatrix<T>) {
        assert_eq!(a.cols(), self.depth);
        let (rank, layers) = (a.rows(), self.depth.div_ceil(block_depth::<T>()));
        // The splits decide the rounding, so they are those of one run.
        let (group, wanted) = self.tasks(run_rank);
        let splits = wanted.div_ceil(self.panels.div_ceil(group)).min(layers / 4).max(1);
        let ((group, wanted), cost) = (self.tasks(rank), self.cost(rank));
        let groups = self.panels.div_ceil(group).max(wanted / splits).min(self.panels);
        in_splits(out, splits, |copies| {
            parallel(splits * groups, cost, &|task| {
                // Either way a thread keeps to some of V's rows, which it may just have read.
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

    /// What to fetch while a block is multiplied, in a task that covers `group` of each layer.
    fn upcoming(&self, layer: usize, panel: usize, group: &Range<usize>) -> Upcoming {
        let next =
            if panel + 1 < group.end { (layer, panel + 1) } else { (layer + 1, group.start) };
        if let Some(packed) = &self.packed {
            return Upcoming::at(packed.as_ptr().wrapping_add(self.block_start(next.0, next.1)));
        }
        self.rows_of(next).unwrap_or_else(|| {
            // A block's own rows are too short to stream, so each takes a share of the next layer's.
            let depth = block_depth::<T>();
            let row = (layer + 1) * depth + part(depth, group.len(), panel - group.start).start;
            self.in_source(row, group.start * LANES, group.len() * LANES)
        })
    }

    /// Where the block of this layer and panel is read from, if that is in long runs of V's rows.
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

    fn block_start(&self, layer: usize, panel: usize) -> usize {
        layer * block_depth::<T>() * self.panels + panel * self.layer_depth(layer)
    }
}
