//! The multiplicative update of a divergence, and its extrapolation.

use crate::factorize::solvers::multiplied;
use crate::factorize::solvers::{ChunkTerms, EntryTerms};
use crate::kernels::{Real, Vector, WideMatrix, for_chunks, zip};

/// Extrapolation treats an entry that has changed by more than this factor as if it had changed by
/// this factor.
const MOST_CHANGE: f64 = 4.0;

/// Everything that the update of one factor needs except `up`, the part of the gradient that
/// depends on V.
pub(super) struct Multiplicative<'a, T> {
    pub terms: &'a EntryTerms<T>,
    pub down: &'a WideMatrix<T>,
    /// If the factor has pins, a matrix with a one where an entry is free and a zero where it is
    /// pinned.
    pub free: Option<&'a WideMatrix<T>>,
    /// The divergence's β.
    pub degree: f64,
}

impl<T: Real> Multiplicative<'_, T> {
    /// Updates `x`. Both `x` and `up` may be a block of the factor's columns, which begins at the
    /// column `first`.
    pub fn apply(&self, first: usize, up: &WideMatrix<T>, x: &mut WideMatrix<T>) {
        let &Self { terms, down, free, degree } = self;
        // Outside 0 ≤ β ≤ 2, the update is sure to descend only if its ratio is raised to this
        // power (Févotte and Idier 2011).
        let damping = match degree {
            beta if beta < 0.0 => Some(T::of((2.0 - beta).recip())),
            beta if beta > 2.0 => Some(T::of((beta - 1.0).recip())),
            _ => None,
        };
        for_chunks!([x], up.cols(), 32 * up.rows(), |chunk, [x]| {
            let (up, chunk) = (chunk.of(up), chunk.within_whole(first));
            let (down, ChunkTerms { linear, quadratic }) = (chunk.of(down), terms.of(chunk));
            for k in 0..x.len() {
                let new = match terms.is_curved {
                    true => positive_root(x[k], up[k], down[k] + linear[k], quadratic[k]),
                    false => multiplied(x[k], up[k], down[k] + linear[k]),
                };
                let new = damping.map_or(new, |power| {
                    new.with(x[k], |new, old| old.powf(T::one() - power) * new.powf(power))
                });
                x[k] = free.map_or(new, |free| chunk.of(free)[k].if_positive(new, x[k]));
            }
            []
        });
    }
}

/// Solves `quadratic`·z² + `linear`·z = `x`·`up` for its positive root z, by whichever form of the
/// quadratic formula does not cancel.
#[inline(always)]
fn positive_root<T: Real>(
    x: Vector<T>,
    up: Vector<T>,
    linear: Vector<T>,
    quadratic: Vector<T>,
) -> Vector<T> {
    let half = linear * T::of(0.5);
    let root = (half.squared() + x * up * quadratic).sqrt();
    let usual = multiplied(x, up, half + root);
    (-half).if_positive(quadratic.if_positive((root - half) / quadratic, usual), usual)
}

/// Extrapolates `x` by β times its change from `previous`, as Ang and Gillis 2019 do for least
/// squares. The change is applied as a ratio, so an entry that falls is divided and stays positive.
/// `previous` is set to `x` as it was before the extrapolation.
pub(super) fn extrapolate<T: Real>(x: &mut WideMatrix<T>, previous: &mut WideMatrix<T>, beta: f64) {
    let (beta, one) = (T::of(beta), Vector::splat(T::one()));
    zip!([x, previous], [], |[x, previous], []| {
        let (new, old) = (*x, *previous);
        let rises = new - old;
        let (larger, smaller) = (rises.if_positive(new, old), rises.if_positive(old, new));
        let change = smaller.if_positive(larger / smaller, one).clamp(1.0, MOST_CHANGE);
        let further = (change - one) * beta + one;
        *x = multiplied(
            new,
            new.if_positive(rises.if_positive(further, one), new),
            rises.if_positive(one, further),
        );
        *previous = new;
        []
    });
}
