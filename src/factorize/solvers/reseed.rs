//! New directions for components that add nothing, under any loss. The fit is no worse for them,
//! and the next exact step finds out whether they help.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::idle::{idle, merged};
use crate::factorize::objective::{Factors, Pair};
use crate::kernels::{Real, Scaled, gram};

/// Gives each a random column of W and a zero row of H. Without `may_merge`, as under a constraint
/// on H's sums, only those whose row is zero already. False if there are none.
pub fn reseed<T: Real>(x: &mut Factors<T>, may_merge: bool, seed: u64) -> bool {
    let gram = Pair::from_fn(|side| gram(&x[side]));
    let mut idle = idle(&gram, 1e3 * T::epsilon().wide());
    idle.retain(|idle| may_merge || gram.h[[idle.component; 2]] == 0.0);
    if idle.is_empty() {
        return false;
    }
    *x = merged(x, &gram, &idle);
    // In each row's own scale, which a divergence or weights may make matter.
    let size = |row| (0..x.w.rows()).map(|k| x.w.get(k, row).abs()).sum::<f64>();
    let (sizes, rng) =
        (Vec::from_iter((0..x.w.cols()).map(size)), &mut Pcg64Mcg::seed_from_u64(seed));
    for idle in idle {
        (0..sizes.len())
            .for_each(|row| x.w.set(idle.component, row, sizes[row] * rng.random::<f64>().powi(3)));
    }
    true
}

/// For V ≈ W·Wᵀ: each fits one of the diagonal cells that are most underfitted.
pub fn reseed_symmetric<T: Real>(v: &Scaled, x: &mut Factors<T>) -> bool {
    let gram = Pair::from_fn(|side| gram(&x[side]));
    let idle = idle(&gram, 1e3 * T::epsilon().wide());
    if idle.is_empty() {
        return false;
    }
    let Pair { mut w, h } = merged(x, &gram, &idle);
    // Twins have been merged in one of the two only, and the mean is where both halves agree.
    w.update(|k, i, value| (value * h.get(k, i)).sqrt());
    let residual =
        |i| v.matrix.get(i, i) / v.unit - (0..w.rows()).map(|k| w.get(k, i).powi(2)).sum::<f64>();
    let mut cells =
        Vec::from_iter((0..w.cols()).map(|i| (residual(i), i)).filter(|cell| cell.0 > 0.0));
    cells.sort_by(|a, b| b.0.total_cmp(&a.0));
    idle.iter()
        .zip(&cells)
        .for_each(|(idle, &(residual, i))| w.set(idle.component, i, residual.sqrt()));
    *x = Pair { h: w.clone(), w };
    !cells.is_empty()
}
