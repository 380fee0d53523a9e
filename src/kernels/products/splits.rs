//! A narrow result cannot keep many cores busy, so its sums are split too. Each split adds up in a
//! copy of its own, and the copies are then added in order.

use std::ops::Range;

use crate::kernels::cores::{Disjoint, parallel_chunks};
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::simd::vectorized;
use crate::kernels::vector::{LANES, Vector};
use crate::kernels::wide_matrix::WideMatrix;

pub(super) struct Copies<'a, T> {
    rank: usize,
    len: usize,
    /// The split that has the first of the `others`. Split 0 has the result itself.
    base: usize,
    first: Disjoint<'a, Vector<T>>,
    others: Disjoint<'a, Vector<T>>,
}

impl<'a, T> Copies<'a, T> {
    /// # Safety
    /// No panel of a split may be in use twice at one time.
    #[inline(always)]
    pub unsafe fn panels(&self, split: usize, panels: Range<usize>) -> &'a mut [Vector<T>] {
        // SAFETY: the caller's promise.
        unsafe { self.vectors(split, panels.start * self.rank..panels.end * self.rank) }
    }

    /// # Safety
    /// Nor may any line.
    #[inline(always)]
    pub unsafe fn vectors(&self, split: usize, vectors: Range<usize>) -> &'a mut [Vector<T>] {
        let (copies, offset) = match split {
            0 => (&self.first, 0),
            _ => (&self.others, (split - self.base) * self.len),
        };
        // SAFETY: the caller's promise.
        unsafe { copies.part(offset + vectors.start..offset + vectors.end) }
    }
}

/// `fill` must write every panel of every split.
pub(super) fn in_splits<T: Real, R>(
    out: &mut WideMatrix<T>,
    splits: usize,
    fill: impl Fn(&Copies<T>) -> R,
) -> R {
    let mut result = None;
    in_waves(out, splits, splits, |_, copies| result = Some(fill(copies)));
    result.expect("there is one wave")
}

/// Likewise for a range of splits at a time, with only so many copies `at_once`. The sums are the
/// same, bit for bit, for any count.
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
