//! Finds the components that add nothing to a fit: empty ones, and *twins*, which point the same
//! way as an earlier component in one of the factors.

use ndarray::Array2;

use crate::factorize::objective::{Factors, Pair, SIDES, other};
use crate::kernels::{Real, Side};

/// Whether components `a` and `b` of a factor with this Gram matrix point the same way.
pub fn are_parallel(gram: &Array2<f64>, a: usize, b: usize, slack: f64) -> bool {
    gram[[a, b]] > (1.0 - slack) * gram[[a, a]].sqrt() * gram[[b, b]].sqrt()
}

/// A component that adds nothing.
pub struct Idle {
    pub component: usize,
    /// An earlier component that it can be merged into, and the factor in which the two point the
    /// same way. `None` if it is empty.
    pub twin: Option<(usize, Side)>,
}

/// Finds the idle components from the factors' Gram matrices. Two components are twins if their
/// cosine is above 1 − `slack`.
pub fn idle(gram: &Pair<Array2<f64>>, slack: f64) -> Vec<Idle> {
    let rank = gram.w.nrows();
    let energy = |k: usize| gram.w[[k, k]] * gram.h[[k, k]];
    let total: f64 = (0..rank).map(energy).sum();
    let empty = |k| energy(k) <= 1e-20 * total;
    let classify = |component| {
        if empty(component) {
            return Some(Idle { component, twin: None });
        }
        let mut earlier =
            (0..component).filter(|&k| !empty(k)).flat_map(|k| SIDES.map(|side| (k, side)));
        let twin = earlier.find(|&(k, side)| are_parallel(&gram[side], component, k, slack))?;
        Some(Idle { component, twin: Some(twin) })
    };
    (0..rank).filter_map(classify).collect()
}

/// Returns the factors with each twin merged into its earlier component, and with all the `idle`
/// components set to zero.
pub fn merged<T: Real>(x: &Factors<T>, gram: &Pair<Array2<f64>>, idle: &[Idle]) -> Factors<T> {
    let mut merged = x.clone();
    for &Idle { component, twin } in idle.iter().rev() {
        if let Some((twin, shared)) = twin {
            let ratio = (gram[shared][[component, component]] / gram[shared][[twin, twin]]).sqrt();
            let x = &mut merged[other(shared)];
            (0..x.cols())
                .for_each(|col| x.set(twin, col, x.get(twin, col) + ratio * x.get(component, col)));
        }
        for side in SIDES {
            (0..merged[side].cols()).for_each(|col| merged[side].set(component, col, 0.0));
        }
    }
    merged
}
