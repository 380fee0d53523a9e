//! The first iteration of a pivoting method, for all the columns of a chunk at once with SIMD.
//!
//! Late in a fit most columns keep their passive set, and so need no further iteration. Each column
//! has its own factorization L·D·Lᵀ of Q. A variable at its bound gets a zero in D⁻¹, which takes
//! it out of the solve without a branch.

use ndarray::Array2;

use super::active_set::ROUNDING;
use super::cholesky::DEPENDENT;
use super::columns::row;
use super::weighted::packed;
use crate::factorize::objective::Subproblem;
use crate::kernels::{Real, Scratch, Vector, WideMatrix, for_chunks};

/// The highest rank at which this is used. It computes with the variables at their bounds too, so
/// by a count of operations it saves nothing at higher ranks.
pub(super) const HIGHEST_RANK: usize = 24;

/// Solves each column whose solution has the same passive set as its current value, and leaves the
/// others as they were. Returns a matrix of one row that is positive for the unsolved columns.
pub(super) fn solve_where_settled<T: Real>(
    sub: &Subproblem<T>,
    x: &mut WideMatrix<T>,
) -> WideMatrix<T> {
    let (rank, cols) = (x.rows(), x.cols());
    let mut open = WideMatrix::zeros(1, cols);
    for_chunks!([x, &mut open], cols, rank * sub.cost(), |chunk, [x, open]| {
        let (c, mut z) = (chunk.of(&sub.c), Scratch::new(rank));
        let mut unsolved = minimise_on_passive_sets(&sub.q, c, x, &mut z);
        for k in 0..rank {
            let (c, mut fitted) = (c[k].map(T::wide), Vector::zero());
            for (&q, &z) in row(&sub.q, k).iter().zip(&*z) {
                fitted += z * q;
            }
            let descent = c - fitted - (c.map(f64::abs) + fitted.map(f64::abs)) * ROUNDING;
            let infeasibility = x[k].map(T::wide).if_positive(-z[k], descent);
            unsolved += infeasibility.if_positive(Vector::splat(1.0), Vector::zero());
        }
        open[0] = unsolved.map(T::of);
        for (x, z) in x.iter_mut().zip(&*z) {
            *x = open[0].if_positive(*x, z.map(T::of));
        }
        []
    });
    open
}

/// Sets `z` to the unconstrained minimiser over the variables that are positive in `x`. Returns,
/// for each column, how many of those variables are linearly dependent on the others.
#[inline(always)]
fn minimise_on_passive_sets<T: Real>(
    q: &Array2<f64>,
    c: &[Vector<T>],
    x: &[Vector<T>],
    z: &mut [Vector<f64>],
) -> Vector<f64> {
    let (rank, zero, one) = (x.len(), Vector::zero(), Vector::splat(1.0));
    // `lower` holds −L.
    let before_diagonal = |k: usize| packed(k, 0)..packed(k, k);
    let [mut lower, mut inverse, mut scaled] =
        [packed(rank, 0), rank, rank].map(Scratch::<Vector<f64>>::new);
    let mut dependent = zero;
    for k in 0..rank {
        let q = row(q, k);
        let (mut pivot, mut y) = (Vector::splat(q[k]), c[k].map(T::wide));
        for l in 0..k {
            let mut entry = Vector::splat(q[l]);
            for (&scaled, &lower) in scaled.iter().zip(&lower[before_diagonal(l)]) {
                entry += scaled * lower;
            }
            let multiplier = -entry * inverse[l];
            (scaled[l], lower[packed(k, l)]) = (entry, multiplier);
            pivot += multiplier * entry;
            y += multiplier * z[l];
        }
        let (passive, margin) = (x[k].map(T::wide), pivot - DEPENDENT * q[k].abs());
        inverse[k] = passive.if_positive(margin.if_positive(one / pivot, zero), zero);
        dependent += passive.if_positive(margin.if_positive(zero, one), zero);
        z[k] = y;
    }
    for (z, &inverse) in z.iter_mut().zip(&*inverse) {
        *z = *z * inverse;
    }
    for k in (1..rank).rev() {
        let solved = z[k];
        for (z, &lower) in z.iter_mut().zip(&lower[before_diagonal(k)]) {
            *z += lower * solved;
        }
    }
    dependent
}

#[cfg(test)]
mod tests {
    use ndarray::Zip;
    use proptest::prelude::*;

    use super::*;
    use crate::factorize::objective::Domain;
    use crate::testing::{assert_close, normal, seeded, to_array, uniform};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn just_the_columns_with_the_planted_passive_set_are_solved(
            rank in 1..=HIGHEST_RANK,
            cols in 1..80_usize,
            seed in 0..1000_u64,
        ) {
            // Where the solution is zero the gradient is positive, and elsewhere zero.
            let (a, signs) = (uniform(3 * rank, rank, seed), normal(rank, cols, seed + 1));
            let (q, solution) = (a.t().dot(&a), signs.mapv(|sign| if sign > 0.0 { sign + 0.1 } else { 0.0 }));
            let c = q.dot(&solution) - signs.mapv(|sign| if sign > 0.0 { 0.0 } else { 0.1 - sign });
            let is_astray = |col: usize| col % 3 == 1;
            let start = Array2::from_shape_fn((rank, cols), |(k, col)| {
                f64::from((solution[[k, col]] > 0.0) != (is_astray(col) && k == col % rank))
            });
            let sub = Subproblem::<f64>::new(q, WideMatrix::from_array(&c), Domain::Nonnegative);
            let mut x = WideMatrix::from_array(&start);
            let open = solve_where_settled(&sub, &mut x);
            prop_assert!((0..cols).all(|col| (open.get(0, col) > 0.0) == is_astray(col)));
            let expected = Zip::indexed(&start)
                .and(&solution)
                .map_collect(|(_, col), &start, &solution| if is_astray(col) { start } else { solution });
            assert_close(&to_array(&x), &expected, 1e-10);
        }
    }

    #[test]
    fn a_column_with_twin_variables_is_left_open() {
        let c = WideMatrix::from_fn(2, 2, |_, _| 3.0);
        let sub = Subproblem::<f64>::new(Array2::ones((2, 2)), c, Domain::Nonnegative);
        let mut x = WideMatrix::from_array(&ndarray::array![[1.0, 1.0], [1.0, 0.0]]);
        assert_eq!(to_array(&solve_where_settled(&sub, &mut x)), ndarray::array![[1.0, 0.0]]);
        assert_eq!(to_array(&x), ndarray::array![[1.0, 3.0], [1.0, 0.0]]);
    }
}
