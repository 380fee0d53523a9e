//! Reads the numbers of V, as they are stored, in the precision and the units of a fit.

use std::ops::Range;

use crate::kernels::line::Line;
use crate::kernels::real::Real;
use crate::matrix::{Values, with_values};

/// Writes `scale` times the numbers in `range` to the start of `out`.
#[inline(always)]
pub(super) fn read_scaled<T: Real>(
    values: &Values,
    range: Range<usize>,
    scale: f64,
    out: &mut [T],
) {
    with_values!(values, values => {
        for (out, &value) in out.iter_mut().zip(&values[range]) {
            *out = scaled(value, scale);
        }
    });
}

/// [`read_scaled`] for a whole line.
#[inline(always)]
pub(super) fn read_line<T: Real>(values: &Values, start: usize, scale: f64) -> Line<T> {
    with_values!(values, values => {
        Line(*values[start..].first_chunk().expect("a whole line")).map(|value| scaled(value, scale))
    })
}

#[inline(always)]
fn scaled<N: Real, T: Real>(value: N, scale: f64) -> T {
    let scaled = T::of(value.wide() * scale);
    // A missing cell, which is NaN, reads as zero too.
    if scaled.abs() >= T::TINY { scaled } else { T::zero() }
}
