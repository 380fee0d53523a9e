//! Projections for a matrix whose columns are nonnegative and must each have the sum `total`.

use super::chunk::for_chunks;
use super::real::Real;
use super::vector::Vector;
use super::wide_matrix::WideMatrix;

/// Scales each column of a nonnegative `x` so that it sums to `total`. A column of zeros becomes
/// uniform.
pub fn rescale<T: Real>(x: &mut WideMatrix<T>, total: f64) {
    let cols = x.cols();
    for_chunks!([x], cols, 64, |chunk, [x]| {
        rescale_chunk(x, chunk.ones() * T::of(total));
        []
    });
}

/// [`rescale`] for the columns of one chunk, each to its own total.
#[inline(always)]
pub fn rescale_chunk<T: Real>(x: &mut [Vector<T>], totals: Vector<T>) {
    let (mut sums, even) = (Vector::zero(), totals / T::of(x.len() as f64));
    for &x in &*x {
        sums += x;
    }
    for x in x {
        *x = sums.if_positive(*x / sums * totals, even).positive();
    }
}

/// Replaces the gradient `g` by the direction P[X − step·G] − X, where P projects on the simplex.
pub fn direction<T: Real>(x: &WideMatrix<T>, g: &mut WideMatrix<T>, step: f64, total: f64) {
    for_chunks!([g], x.cols(), 64 * x.rows(), |chunk, [y]| {
        // Adding a constant to a column's gradient does not change the projection, but with a long
        // step it would swamp X in rounding. So the least entry is subtracted.
        let (x, mut least) = (chunk.of(x), y[0]);
        for &y in &*y {
            least = (least - y).if_positive(y, least);
        }
        for (y, &x) in y.iter_mut().zip(x) {
            *y = x - (*y - least) * T::of(step);
        }
        let level = level(y, |_| Vector::zero(), chunk.ones() * T::of(total));
        for (y, &x) in y.iter_mut().zip(x) {
            *y = (*y - level).positive() - x;
        }
        []
    });
}

/// Subtracts each column's Lagrange multiplier from the gradient `g`, and returns the sum of the
/// squares of the projected gradient. The slope along any feasible direction stays the same. But
/// the reduced gradient is small near the optimum, so that slopes are not lost to rounding.
pub fn reduce_gradient<T: Real>(x: &WideMatrix<T>, g: &mut WideMatrix<T>) -> f64 {
    let [squares] = for_chunks!([g], x.cols(), 64 * x.rows(), |chunk, [g]| {
        for g in &mut *g {
            *g = -*g;
        }
        let (x, mut squares) = (chunk.of(x), Vector::zero());
        let level = level(g, |at| x[at], Vector::zero());
        for (g, &x) in g.iter_mut().zip(x) {
            *g = level - *g;
            squares += g.projected_at(x).squared();
        }
        [squares.sum()]
    });
    squares
}

/// Finds, for each column, the threshold τ at which the values y − τ add up to `total`. Negative
/// values count as zero, except where `unbounded` is positive. This is the method of Michelot 1986:
/// each round raises τ and drops the values that are below it.
#[inline(always)]
fn level<T: Real>(
    y: &[Vector<T>],
    unbounded: impl Fn(usize) -> Vector<T>,
    total: Vector<T>,
) -> Vector<T> {
    let (mut level, one) = (Vector::splat(T::neg_infinity()), Vector::splat(T::one()));
    loop {
        let [mut sum, mut count] = [Vector::zero(); 2];
        for (at, &y) in y.iter().enumerate() {
            let counts =
                (y - level).if_positive(one, unbounded(at).if_positive(one, Vector::zero()));
            sum += counts.if_positive(y, Vector::zero());
            count += counts;
        }
        let next = (sum - total) / count;
        let rises = (next - level).if_positive(one, Vector::zero());
        if rises.sum() == 0.0 {
            return level;
        }
        level = rises.if_positive(next, level);
    }
}
