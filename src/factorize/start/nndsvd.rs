//! Nonnegative double singular value decomposition.

use super::svd::Svd;
use crate::factorize::objective::{Factors, Pair, SIDES};
use crate::kernels::Real;

/// Boutsidis and Gallopoulos 2008: of each pair of singular vectors, keep the positive or the
/// negative parts, whichever weigh more. Returns the factors, and for each component whether it
/// came out empty.
pub(super) fn nndsvd<T: Real>(svd: &Svd<T>, rank: usize) -> (Factors<T>, Vec<bool>) {
    let mut x = Pair::from_fn(|side| svd.vectors[side].first_rows(rank));
    let positive = Pair::from_fn(|side| x[side].row_sums(|x| x.positive().squared()));
    let negative = Pair::from_fn(|side| x[side].row_sums(|x| (-x).positive().squared()));
    let mut scales = Pair::from_fn(|_| vec![T::zero(); rank]);
    let mut lost = vec![true; rank];
    for (k, &sigma) in svd.values.iter().enumerate().take(rank) {
        let weight = |squares: &Pair<Vec<f64>>| (squares.w[k] * squares.h[k]).sqrt();
        let (sign, squares) = match weight(&positive) >= weight(&negative) {
            true => (1.0, &positive),
            false => (-1.0, &negative),
        };
        if sigma * weight(squares) > 0.0 {
            lost[k] = false;
            for side in SIDES {
                scales[side][k] = T::of(sign * (sigma * weight(squares) / squares[side][k]).sqrt());
            }
        }
    }
    for side in SIDES {
        x[side].update_rows(|k, x| (x * scales[side][k]).positive());
    }
    (x, lost)
}
