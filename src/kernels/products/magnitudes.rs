//! The largest magnitude, the sums and the other facts about V's numbers that a fit needs before it
//! begins. They are computed on all cores.

use super::streaming::for_each_block;
use crate::group::Group;
use crate::kernels::cores::{SMALLEST_TASK, parallel_map, part, tasks_for};
use crate::kernels::real::Real;
use crate::kernels::simd::vectorized;
use crate::kernels::vector::{LANES, Vector};
use crate::matrix::{Matrix, Values, with_values};

/// A summary of V's numbers, in which missing cells count as zeros.
#[derive(Clone, Copy)]
pub(super) struct Magnitudes {
    /// The largest magnitude.
    pub largest: f64,
    pub has_negatives: bool,
    pub has_missing: bool,
    /// The sum of the numbers and the sum of their squares, after each has been divided by `unit`.
    sums: [f64; 2],
    unit: f64,
}

impl Magnitudes {
    pub fn of(matrix: &Matrix) -> Self {
        match Self::in_units(matrix, 1.0) {
            Self { largest, .. } if is_extreme(largest) => Self::in_units(matrix, largest),
            magnitudes => magnitudes,
        }
    }

    /// Combines the summaries of all the processes' shares into one for the whole V.
    pub fn over(self, group: &dyn Group) -> Self {
        let largest = group.greatest(self.largest);
        let unit = if is_extreme(largest) { largest } else { 1.0 };
        let [sum, squares] = if self.largest > 0.0 { self.sums(unit) } else { [0.0; 2] };
        let mut all = [sum, squares, self.has_negatives.into(), self.has_missing.into()];
        group.sum(&mut all);
        let (has_negatives, has_missing) = (all[2] > 0.0, all[3] > 0.0);
        Self { largest, has_negatives, has_missing, sums: [all[0], all[1]], unit }
    }

    /// The sum of the numbers and the sum of their squares, after each has been divided by `unit`.
    pub fn sums(&self, unit: f64) -> [f64; 2] {
        let ratio = unit / self.unit;
        [self.sums[0] / ratio, self.sums[1] / ratio / ratio]
    }

    fn in_units(matrix: &Matrix, unit: f64) -> Self {
        let Matrix::Streamed(blocks) = matrix else {
            return Self::of_values(matrix.values(), unit);
        };
        let summary = blocks.summary();
        let (largest, mut sums) = (summary.max.max(-summary.min), [0.0; 2]);
        for_each_block(blocks, false, |_, _, block| {
            let own = Self::of_values(block.values(), unit).sums;
            sums = [sums[0] + own[0], sums[1] + own[1]];
        });
        Self {
            largest,
            has_negatives: summary.min < 0.0,
            has_missing: summary.missing > 0,
            sums,
            unit,
        }
    }

    fn of_values(values: &Values, unit: f64) -> Self {
        let (cost, scale) = (16 * values.len(), unit.recip());
        let tasks = tasks_for(cost, 8 * SMALLEST_TASK);
        let parts = parallel_map(tasks, cost, |task| {
            let mine = part(values.len(), tasks, task);
            vectorized!(|| with_values!(values, values => of_part(&values[mine], scale)))
        });
        let [min, max] = [f64::min, f64::max]
            .map(|pick| parts.iter().flat_map(|part| [part[0], part[1]]).fold(0.0, pick));
        let sums = [2, 3].map(|at| parts.iter().map(|part| part[at]).sum());
        let has_missing = parts.iter().any(|part| part[4].is_nan());
        Self { largest: max.max(-min), has_negatives: min < 0.0, has_missing, sums, unit }
    }
}

/// Whether the square of `largest` could overflow or underflow.
fn is_extreme(largest: f64) -> bool {
    largest > 0.0 && !(1e-100..1e100).contains(&largest)
}

/// Returns the minimum, the maximum, the sum of the scaled values, the sum of their squares, and a
/// number that is NaN if any value is missing.
#[inline(always)]
fn of_part<N: Real>(values: &[N], scale: f64) -> [f64; 5] {
    let (vectors, rest) = values.as_chunks::<LANES>();
    let [mut last, mut min, mut max, mut missing] = [Vector::<N>::zero(); 4];
    last.0[..rest.len()].copy_from_slice(rest);
    let [mut sum, mut squares] = [Vector::zero(); 2];
    for vector in vectors.iter().chain([&last.0]) {
        missing += Vector(*vector) * N::zero();
        let vector = Vector(*vector).map(|value| if value.is_nan() { N::zero() } else { value });
        min = min.with(vector, |min, value| if value < min { value } else { min });
        max = max.with(vector, |max, value| if value > max { value } else { max });
        std::hint::black_box((&mut min, &mut max));
        let scaled = vector.map(N::wide) * scale;
        sum += scaled;
        squares += scaled.squared();
    }
    let (min, max) =
        (min.0.into_iter().fold(N::zero(), N::min), max.0.into_iter().fold(N::zero(), N::max));
    [min.wide(), max.wide(), sum.sum(), squares.sum(), missing.sum()]
}
