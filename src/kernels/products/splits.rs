//! Parallelism for products whose result is too narrow to give every core its own columns.
//!
//! The terms of each sum are divided into *splits*. Each split is added up in its own copy of the
//! result, and the copies are then added in a fixed order.

use std::ops::Range;

use crate::kernels::cores::{Disjoint, parallel_chunks};
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::simd::vectorized;
use crate::kernels::vector::{LANES, Vector};
use crate::kernels::wide_matrix::WideMatrix;

/// The copies of the result that the splits write to.
pub(super) struct Copies<'a, T> {
    rank: usize,
    /// The number of vectors in one copy.
    len: usize,
    /// The number of the split whose copy comes first in `others`. Split 0 writes to the result
    /// itself, which is `first`.
    base: usize,
    first: Disjoint<'a, Vector<T>>,
    others: Disjoint<'a, Vector<T>>,
}

impl<'a, T> Copies<'a, T> {
    /// Returns some panels of one split's copy.
    ///
    /// # Safety
    /// No panel of a split may be in use twice at one time.
    #[inline(always)]
    pub unsafe fn panels(&self, split: usize, panels: Range<usize>) -> &'a mut [Vector<T>] {
        // SAFETY: the caller guarantees that nobody else uses these panels.
        unsafe { self.vectors(split, panels.start * self.rank..panels.end * self.rank) }
    }

    /// Returns some vectors of one split's copy.
    ///
    /// # Safety
    /// No vector of a split may be in use twice at one time.
    #[inline(always)]
    pub unsafe fn vectors(&self, split: usize, vectors: Range<usize>) -> &'a mut [Vector<T>] {
        let (copies, offset) = match split {
            0 => (&self.first, 0),
            _ => (&self.others, (split - self.base) * self.len),
        };
        // SAFETY: the caller guarantees that nobody else uses these vectors.
        unsafe { copies.part(offset + vectors.start..offset + vectors.end) }
    }
}

/// Calls `fill` with a copy of the result for each split, and leaves their sum in `out`. The copies
/// are not cleared, so `fill` must write every panel of every one.
pub(super) fn in_splits<T: Real, R>(
    out: &mut WideMatrix<T>,
    splits: usize,
    fill: impl Fn(&Copies<T>) -> R,
) -> R {
    let mut result = None;
    in_waves(out, splits, splits, |_, copies| result = Some(fill(copies)));
    result.expect("there is one wave")
}

/// Like [`in_splits`], but with only `at_once` extra copies. `fill` is called once for each *wave*,
/// which is the range of splits that have the copies at that time. The sums are the same, bit for
/// bit, for any value of `at_once`.
pub(super) fn in_waves<T: Real>(
    out: &mut WideMatrix<T>,
    splits: usize,
    at_once: usize,
    mut fill: impl FnMut(Range<usize>, &Copies<T>),
) {
    let (rank, len, mut done) = (out.rows(), out.vectors.len(), 0);
    let mut others = Scratch::<Vector<T>>::new(at_once.min(splits - 1) * len);
    while done < splits {
        let (base, first) = (done.max(1), Disjoint::new(&mut out.vectors));
        let end = splits.min(base + at_once);
        fill(done..end, &Copies { rank, len, base, first, others: Disjoint::new(&mut others) });
        done = end;
        let (others, size) = (&others[..(end - base) * len], (len / 64).clamp(1, 32));
        if !others.is_empty() {
            parallel_chunks(&mut out.vectors, size, 8 * LANES * others.len(), |index, out| {
                vectorized!(|| for copy in others.chunks_exact(len) {
                    for (sum, &term) in out.iter_mut().zip(&copy[index * size..]) {
                        *sum += term;
                    }
                });
            });
        }
    }
}
