//! V as the solvers see it: scaled to a largest entry of one.

use super::bands::{Band, bands};
use crate::kernels::cores::{parallel_chunks, part};
use crate::kernels::line::{LANES, Line};
use crate::kernels::real::Real;
use crate::kernels::side::Side;
use crate::kernels::simd::vectorized;
use crate::matrix::{Matrix, Values, with_values};

/// V divided by its largest entry, so that its units cannot affect a fit or overflow `f32`.
/// The division happens as the numbers are read; V itself is not copied.
pub struct Scaled<'a> {
    pub matrix: &'a Matrix,
    /// The largest magnitude in V.
    pub unit: f64,
    pub sum: f64,
    pub norm_squared: f64,
    /// A sparse V as each side's product reads it.
    pub(super) bands: Option<[Vec<Band<'a>>; 2]>,
}

impl<'a> Scaled<'a> {
    /// V must have an entry that is not zero. `rank` is the height of the products to come.
    pub fn new(matrix: &'a Matrix, rank: usize) -> Self {
        Self::in_units(matrix, largest(matrix.values()), rank)
    }

    pub fn in_units(matrix: &'a Matrix, unit: f64, rank: usize) -> Self {
        let values = matrix.values();
        let [sum, norm_squared] = sums(values, unit.recip());
        let bands = match matrix {
            Matrix::Dense(_) => None,
            Matrix::Sparse(sparse) => {
                Some([Side::W, Side::H].map(|side| bands(sparse, side, rank)))
            }
        };
        Self { matrix, unit, sum, norm_squared, bands }
    }

    /// The length of a row of Wᵀ or of H.
    pub fn width(&self, side: Side) -> usize {
        match side {
            Side::W => self.matrix.shape().0,
            Side::H => self.matrix.shape().1,
        }
    }
}

/// Folds each of 16 parts of the numbers into lines, in parallel. Zeros pad the last line.
#[inline(always)]
fn fold<const S: usize>(
    values: &Values,
    add: impl Fn(&mut [Line<f64>; S], Line<f64>) + Sync,
) -> [[Line<f64>; S]; 16] {
    let mut partial = [[Line::zero(); S]; 16];
    parallel_chunks(&mut partial, 1, 4 * values.len(), |task, slot| {
        let mine = part(values.len(), 16, task);
        vectorized!(|| with_values!(values, values => {
            let (lines, rest) = values[mine].as_chunks::<LANES>();
            let mut last = Line::zero();
            last.0[..rest.len()].copy_from_slice(rest);
            for line in lines.iter().chain([&last.0]) {
                add(&mut slot[0], Line(*line).map(|value| if value.is_nan() { 0.0 } else { value.wide() }));
            }
        }));
    });
    partial
}

fn largest(values: &Values) -> f64 {
    let parts = fold(
        values,
        #[inline(always)]
        |[max], line| *max = max.with(line, |a, b| if b.abs() > a { b.abs() } else { a }),
    );
    parts.iter().flat_map(|[max]| max.0).fold(0.0, f64::max)
}

/// The sum of the scaled numbers, and of their squares.
fn sums(values: &Values, scale: f64) -> [f64; 2] {
    let parts = fold(
        values,
        #[inline(always)]
        |[sum, squares], line| {
            *sum += line * scale;
            *squares += (line * scale).squared();
        },
    );
    [0, 1].map(|at| parts.iter().map(|part| part[at].sum()).sum())
}
