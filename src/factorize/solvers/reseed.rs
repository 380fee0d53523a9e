//! Gives new directions to components that add nothing, under any loss. This does not make the fit
//! worse, and the next exact step shows whether the new directions help.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::idle::{idle, merged};
use crate::factorize::objective::{Factors, Pair};
use crate::kernels::{Real, Scaled, gram};

/// Gives each idle component a random column of W and a zero row of H. If merging is not allowed,
/// as under a constraint on H's sums, it does so only for those whose row of H is zero already.
/// Returns false if there was no such component.
pub fn reseed<T: Real>(x: &mut Factors<T>, may_merge: bool, seed: u64) -> bool {
    let gram = Pair::from_fn(|side| gram(&x[side]));
    let mut idle = idle(&gram, 1e3 * T::epsilon().wide());
    idle.retain(|idle| may_merge || gram.h[[idle.component; 2]] == 0.0);
    if idle.is_empty() {
        return false;
    }
    *x = merged(x, &gram, &idle);
    // The random entries are scaled to each row of W, because under a divergence or with weights
    // small rows can matter as much as large ones.
    let size = |row| (0..x.w.rows()).map(|k| x.w.get(k, row).abs()).sum::<f64>();
    let (sizes, rng) =
        (Vec::from_iter((0..x.w.cols()).map(size)), &mut Pcg64Mcg::seed_from_u64(seed));
    for idle in idle {
        (0..sizes.len())
            .for_each(|row| x.w.set(idle.component, row, sizes[row] * rng.random::<f64>().powi(3)));
    }
    true
}

/// Like [`reseed`], for V ≈ W·Wᵀ. Each idle component is set to fit one of the most underfitted
/// diagonal cells. Returns false if there is no idle component or no such cell.
pub fn reseed_symmetric<T: Real>(v: &Scaled, x: &mut Factors<T>) -> bool {
    let gram = Pair::from_fn(|side| gram(&x[side]));
    let idle = idle(&gram, 1e3 * T::epsilon().wide());
    if idle.is_empty() {
        return false;
    }
    let Pair { mut w, h } = merged(x, &gram, &idle);
    // Each pair of twins has been merged in only one of the two factors. The geometric mean makes
    // the factors equal again.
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
