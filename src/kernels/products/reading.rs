//! Converts the stored numbers of V to the precision and the units of a fit as they are read.

use std::ops::Range;

use crate::kernels::real::Real;
use crate::kernels::simd::prefetch;
use crate::kernels::vector::{LANES, Vector};
use crate::matrix::{Sparse, Values, with_values};

/// Evaluates `$body` with `$slice` bound to the stored numbers, and `$scaled` to a function that
/// converts one of them to the fit's precision and units.
macro_rules! with_scaled {
    ($values:expr, $scale:expr, $slice:ident, $scaled:ident => $body:expr) => {
        with_values!($values, $slice => match as_single::<_, T>($slice, $scale) {
            Some(scale) => {
                let $scaled = move |value| flushed(T::of(Real::wide(value)) * scale);
                $body
            }
            None => {
                let $scaled = move |value| flushed(T::of(Real::wide(value) * $scale));
                $body
            }
        })
    };
}

/// Writes `scale` times the numbers in `range` to the start of `out`.
#[inline(always)]
pub(super) fn read_scaled<T: Real>(
    values: &Values,
    range: Range<usize>,
    scale: f64,
    out: &mut [T],
) {
    with_scaled!(values, scale, values, scaled => {
        out.iter_mut().zip(&values[range]).for_each(|(out, &value)| *out = scaled(value));
    });
}

/// Like [`read_scaled`], for one whole vector of numbers from `start` on.
#[inline(always)]
pub(super) fn read_vector<T: Real>(values: &Values, start: usize, scale: f64) -> Vector<T> {
    with_scaled!(values, scale, values, scaled => vector_of(&values[start..]).map(scaled))
}

/// Fills `out` with scaled vectors. The first begins at `start`, and they lie `stride` numbers
/// apart.
#[inline(always)]
pub(super) fn read_vectors<T: Real>(
    values: &Values,
    (start, stride): (usize, usize),
    scale: f64,
    out: &mut [Vector<T>],
) {
    with_scaled!(values, scale, values, scaled => {
        for (vector, row) in out.iter_mut().zip(values[start..].chunks(stride)) {
            // Prefetch this row's part of the next panel. The rows are too far apart for the
            // hardware to do that by itself.
            for byte in (64..=size_of_val(&row[..LANES])).step_by(64) {
                prefetch(row.as_ptr().wrapping_add(LANES).cast::<u8>().wrapping_add(byte - 1));
            }
            *vector = vector_of(row).map(scaled);
        }
    });
}

#[inline(always)]
fn vector_of<N: Real>(values: &[N]) -> Vector<N> {
    Vector(*values.first_chunk().expect("a whole vector"))
}

/// Returns the scale in `f32`, if the stored numbers and the fit are both in `f32` and the scale is
/// moderate. Multiplying in `f32` then saves two conversions.
#[inline(always)]
fn as_single<N, T: Real>(_: &[N], scale: f64) -> Option<T> {
    (size_of::<(N, T)>() == 2 * size_of::<f32>() && (1e-9..1e9).contains(&scale))
        .then(|| T::of(scale))
}

#[inline(always)]
fn flushed<T: Real>(scaled: T) -> T {
    // A missing cell, which is NaN, reads as zero too.
    if scaled.abs() >= T::TINY { scaled } else { T::zero() }
}

/// Divides the rows of `v`, in groups of `group` rows, into `parts` ranges of about equal work, and
/// returns the `index`th range of groups. The work is the number of entries, plus a few for each
/// row.
pub(super) fn rows_by_work(v: &Sparse, group: usize, parts: usize, index: usize) -> Range<usize> {
    let groups = v.rows().div_ceil(group);
    let work_before = |at: usize| v.starts[(at * group).min(v.rows())] + 8 * group * at;
    let first = |index: usize| {
        let (mut low, mut high) = (0, groups);
        while low < high {
            let middle = low.midpoint(high);
            if work_before(middle) * parts < work_before(groups) * index {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    };
    first(index)..first(index + 1)
}
