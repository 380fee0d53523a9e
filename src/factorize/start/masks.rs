//! Orders the components of a generated start to suit the masks. A mask applies to the component in
//! a given position, but a start finds its components in no particular order.

use pathfinding::kuhn_munkres::kuhn_munkres;
use pathfinding::matrix::Matrix;

use crate::factorize::objective::{Factors, Pair, Pinned, SIDES};
use crate::kernels::{Real, Vector};

/// Reorders the components from `first` on, so that the masks remove as small a share of them as
/// possible.
pub fn match_to_masks<T: Real>(x: &mut Factors<T>, pinned: &Pinned, first: usize) {
    let count = x.w.rows() - first;
    let squares = Pair::from_fn(|side| x[side].row_sums(Vector::squared));
    let lost = |place: usize, k: usize| {
        let shares = SIDES.into_iter().filter_map(|side| {
            let free = pinned.free[side].as_ref()?;
            let barred = (0..free.cols()).filter(|&line| free.get(place, line) == 0.0);
            Some(barred.map(|line| x[side].get(k, line).powi(2)).sum::<f64>() / squares[side][k])
        });
        shares.filter(|share| share.is_finite()).sum::<f64>()
    };
    if count > 1 {
        let kept = Matrix::from_fn(count, count, |(place, k)| {
            (-1e9 * lost(first + place, first + k)) as i64
        });
        let (order, old) = (kuhn_munkres(&kept).1, x.clone());
        for side in SIDES {
            x[side].update(|k, line, value| {
                if k < first { value } else { old[side].get(first + order[k - first], line) }
            });
        }
    }
}
