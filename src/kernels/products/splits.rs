//! A narrow result cannot keep many cores busy, so its sums are split too. Each split adds up in a
//! copy of its own, and the copies are then added in order.

use std::ops::Range;

use crate::kernels::cores::{Disjoint, parallel_chunks};
use crate::kernels::line::{LANES, Line};
use crate::kernels::panels::Panels;
use crate::kernels::real::Real;
use crate::kernels::scratch::Scratch;
use crate::kernels::simd::vectorized;

pub(super) struct Copies<'a, T> {
    rank: usize,
    len: usize,
    first: Disjoint<'a, Line<T>>,
    others: Disjoint<'a, Line<T>>,
}

impl<'a, T> Copies<'a, T> {
    /// # Safety
    /// No panel of a split may be in use twice at one time.
    #[inline(always)]
    pub unsafe fn panels(&self, split: usize, panels: Range<usize>) -> &'a mut [Line<T>] {
        // SAFETY: the caller's promise.
        unsafe { self.lines(split, panels.start * self.rank..panels.end * self.rank) }
    }

    /// # Safety
    /// Nor may any line.
    #[inline(always)]
    pub unsafe fn lines(&self, split: usize, lines: Range<usize>) -> &'a mut [Line<T>] {
        let (copies, offset) = match split {
            0 => (&self.first, 0),
            _ => (&self.others, (split - 1) * self.len),
        };
        // SAFETY: the caller's promise.
        unsafe { copies.part(offset + lines.start..offset + lines.end) }
    }
}

/// `fill` must write every panel of every split.
pub(super) fn in_splits<T: Real, R>(
    out: &mut Panels<T>,
    splits: usize,
    fill: impl FnOnce(&Copies<T>) -> R,
) -> R {
    let (rank, len) = (out.rows(), out.lines.len());
    let mut others = Scratch::<Line<T>>::new((splits - 1) * len);
    let first = Disjoint::new(&mut out.lines);
    let result = fill(&Copies { rank, len, first, others: Disjoint::new(&mut others) });
    if splits > 1 {
        let (others, size) = (&*others, (len / 64).clamp(1, 32));
        parallel_chunks(&mut out.lines, size, 8 * LANES * others.len(), |index, out| {
            vectorized!(|| for copy in others.chunks_exact(len) {
                for (sum, &term) in out.iter_mut().zip(&copy[index * size..]) {
                    *sum += term;
                }
            });
        });
    }
    result
}
