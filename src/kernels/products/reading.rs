//! Reads the numbers of V, as they are stored, in the precision and the units of a fit.

use std::ops::Range;

use crate::kernels::line::Line;
use crate::kernels::real::Real;
use crate::matrix::{Sparse, Values, with_values};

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

/// The `index`th of `parts` ranges of groups of `group` rows. Each has an equal share of the
/// entries, counting a few for each row.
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
