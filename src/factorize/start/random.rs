//! Random entries that are drawn on all cores, and yet are the same as if one generator had drawn
//! them in turn.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use crate::kernels::{Real, WideMatrix};

/// Replaces each cell with a function of its row, its value and a uniform number in [0, 1).
pub(super) fn redraw<T: Real>(
    x: &mut WideMatrix<T>,
    rng: &mut Pcg64Mcg,
    cell: impl Fn(usize, f64, f64) -> f64 + Sync,
) {
    let after = |draws: usize| {
        let mut rng = rng.clone();
        rng.advance(draws as u128);
        rng
    };
    x.update_with(after, |rng, row, _, value| cell(row, value, rng.random()));
    *rng = after(x.rows() * x.cols());
}
