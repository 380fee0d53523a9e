//! Parallel, vectorised passes over several matrices of one width.
//!
//! Each pass is a macro around a function. The macro only marks the closure `#[inline(always)]`,
//! which makes the compiler build it once for each instruction set.

use std::array::from_fn;

use super::cores::{Disjoint, SMALLEST_TASK, parallel_map, part, tasks_for};
use super::real::Real;
use super::sharing::sum_over;
use super::simd::vectorized;
use super::vector::{LANES, Vector};
use super::wide_matrix::WideMatrix;

/// The cost of reading or writing one number in memory, in multiply-adds.
const TOUCH: usize = 4;

/// `for_panels!(writes, cols, cost, f)` calls `f` with the index of each panel and that panel's
/// vectors in each matrix of `writes`, and adds up what `f` returns. `cost` is roughly the
/// multiply-adds per column.
macro_rules! for_panels {
    ($writes:expr, $cols:expr, $cost:expr, $f:expr $(,)?) => {
        $crate::kernels::passes::panel_pass(
            $writes,
            $cols,
            $cost,
            #[inline(always)]
            $f,
        )
    };
}

/// `zip!(writes, reads, f)` works elementwise on matrices of one shape. It calls `f` with the
/// corresponding vectors of all the matrices. `f` returns an array of vectors, and the result has
/// the sum of all the entries for each place in that array.
macro_rules! zip {
    ($writes:expr, $reads:expr, $f:expr $(,)?) => {
        $crate::kernels::vector_pass(
            $writes,
            $reads,
            #[inline(always)]
            $f,
        )
    };
}
pub(super) use for_panels;
pub(crate) use zip;

/// The function behind `for_panels!`. If the first matrix of `writes` is distributed over an MPI
/// group, the sums are over the whole group.
#[track_caller]
pub fn panel_pass<T: Real, const W: usize, const S: usize>(
    writes: [&mut WideMatrix<T>; W],
    cols: usize,
    cost: usize,
    f: impl Fn(usize, [&mut [Vector<T>]; W]) -> [f64; S] + Sync,
) -> [f64; S] {
    assert!(writes.iter().all(|matrix| matrix.cols() == cols));
    let (panels, sharing) = (cols.div_ceil(LANES), writes.first().and_then(|first| first.sharing));
    let tasks = tasks_for(cost * cols, SMALLEST_TASK).min(panels);
    let writes = writes.map(|matrix| (matrix.rows(), Disjoint::new(&mut matrix.vectors)));
    let partial = parallel_map(tasks, cost * cols, |task| {
        vectorized!(|| {
            let mut sums = [0.0; S];
            for panel in part(panels, tasks, task) {
                let vectors = from_fn(|at| {
                    let (rows, vectors) = &writes[at];
                    // SAFETY: each panel belongs to one task.
                    unsafe { vectors.part(panel * rows..(panel + 1) * rows) }
                });
                let terms = f(panel, vectors);
                (0..S).for_each(|at| sums[at] += terms[at]);
            }
            sums
        },)
    });
    let mut sums: [f64; S] = from_fn(|at| partial.iter().map(|sums| sums[at]).sum());
    sum_over(sharing, &mut sums);
    sums
}

/// Like [`panel_pass`], for a pass that writes no matrix. The sums cover only this process's
/// columns.
#[track_caller]
pub fn reading_pass<const S: usize>(
    cols: usize,
    cost: usize,
    f: impl Fn(usize) -> [f64; S] + Sync,
) -> [f64; S] {
    let nothing: [&mut WideMatrix<f64>; 0] = [];
    for_panels!(nothing, cols, cost, |panel, []| f(panel))
}

/// The function behind `zip!`.
#[track_caller]
pub fn vector_pass<T: Real, const W: usize, const R: usize, const S: usize>(
    writes: [&mut WideMatrix<T>; W],
    reads: [&WideMatrix<T>; R],
    f: impl Fn([&mut Vector<T>; W], [Vector<T>; R]) -> [Vector<T>; S] + Sync,
) -> [f64; S] {
    let mut shapes = writes.iter().map(|m| &**m).chain(reads).map(|m| (m.rows(), m.cols()));
    let (rows, cols) = shapes.next().expect("at least one matrix");
    assert!({ shapes }.all(|shape| shape == (rows, cols)));
    let sums = for_panels!(writes, cols, TOUCH * (W + R) * rows, |panel, mut writes| {
        let reads = reads.map(|matrix| matrix.panel(panel));
        let mut lanes = [Vector::zero(); S];
        for row in 0..rows {
            let mut inputs = [Vector::zero(); R];
            for (input, vectors) in inputs.iter_mut().zip(&reads) {
                *input = vectors[row];
            }
            let terms = f(writes.each_mut().map(|vectors| &mut vectors[row]), inputs);
            for (lane, term) in lanes.iter_mut().zip(terms) {
                *lane += term;
            }
        }
        let mut sums = [0.0; S];
        for (sum, lane) in sums.iter_mut().zip(lanes) {
            *sum = lane.sum();
        }
        sums
    },);
    if W == 0 { reads[0].sum_over_group(sums) } else { sums }
}

impl<T: Real> WideMatrix<T> {
    pub fn copy_from(&mut self, other: &Self) {
        zip!([self], [other], |[to], [from]| {
            *to = from;
            []
        },);
    }

    pub fn first_rows(&self, rows: usize) -> Self {
        let mut first = Self::zeros(rows, self.cols());
        for_panels!([&mut first], self.cols(), TOUCH * 2 * rows, |panel, [first]| {
            first.copy_from_slice(&self.panel(panel)[..rows]);
            []
        });
        first
    }

    /// The Frobenius inner product.
    pub fn dot(&self, other: &Self) -> f64 {
        zip!([], [self, other], |[], [a, b]| [a * b],)[0]
    }

    pub fn norm(&self) -> f64 {
        self.dot(self).sqrt()
    }
}
