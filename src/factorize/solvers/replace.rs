//! Puts components that add nothing back to work (Han et al. 2010, section 4.4).
//!
//! Following Ho's thesis, the new component fits the row of V that the others leave most
//! underfitted: w is that row's unit vector, and h the positive part of its residual.

use super::halt::Halt;
use super::idle::{idle, merged};
use super::method::Method;
use super::state::State;
use super::step::Step;
use crate::factorize::objective::{Factors, Pair, SIDES};
use crate::kernels::{Real, Scaled, Side, gram};
use crate::matrix::Matrix;

/// A method that replaces vanished components after every step.
pub struct Replacing<M>(pub M);

impl<T: Real, M: Method<T>> Method<T> for Replacing<M> {
    fn step(&mut self, state: &mut State<T>, halt: &Halt) -> Step {
        let step = self.0.step(state, halt);
        let vanished = |k: &usize| SIDES.iter().any(|&side| state.gram[side][[*k, *k]] == 0.0);
        let vanished: Vec<usize> = (0..state.rank()).filter(vanished).collect();
        let v = state.operand.v;
        // Under smoothing, a vanished component still gets a part of the others through S. Its
        // subproblem is then not degenerate, and it can recover by itself.
        if state.problem.smoothing.0 == 0.0
            && state.problem.penalty.is_zero()
            && replace(v, &mut state.x, &vanished, T::epsilon().wide() * v.norm_squared, halt)
        {
            SIDES.into_iter().for_each(|side| state.changed(side));
        }
        step
    }
}

/// Merges components that point the same way, and replaces those that are then empty if that lowers
/// the squared residual by more than `worthwhile`. Returns false, and leaves `x` unchanged, if none
/// was replaced.
pub fn revive<T: Real>(v: &Scaled, x: &mut Factors<T>, worthwhile: f64, halt: &Halt) -> bool {
    let gram = Pair::from_fn(|side| gram(&x[side]));
    let idle = idle(&gram, 1e3 * T::epsilon().wide());
    if idle.is_empty() {
        return false;
    }
    let mut merged = merged(x, &gram, &idle);
    let emptied: Vec<usize> = idle.iter().map(|idle| idle.component).collect();
    let replaced = replace(v, &mut merged, &emptied, worthwhile, halt);
    if replaced {
        *x = merged;
    }
    replaced
}

/// Replaces the `empty` components, each by the fit to one of the most underfitted rows. Returns
/// whether any was replaced.
fn replace<T: Real>(
    v: &Scaled,
    x: &mut Factors<T>,
    empty: &[usize],
    worthwhile: f64,
    halt: &Halt,
) -> bool {
    if empty.is_empty() {
        return false;
    }
    let rows = gains(v, x, halt).into_iter().zip(0..);
    let mut rows: Vec<(f64, usize)> = rows.filter(|&(gain, _)| gain > worthwhile).collect();
    rows.sort_by(|a, b| b.0.total_cmp(&a.0));
    for (&k, &(_, row)) in empty.iter().zip(&rows) {
        let residual = positive_residual(v, x, row);
        // The scale is shared evenly between w and h.
        let root = residual.iter().map(|(_, value)| value * value).sum::<f64>().powf(0.25);
        (0..x.w.cols()).for_each(|i| x.w.set(k, i, if i == row { root } else { 0.0 }));
        (0..x.h.cols()).for_each(|j| x.h.set(k, j, 0.0));
        residual.into_iter().for_each(|(j, value)| x.h.set(k, j, value / root));
    }
    !rows.is_empty()
}

/// For each row of V, the sum of the squares of its positive residuals. That is how much a new
/// component for that row would lower the squared residual.
fn gains<T: Real>(v: &Scaled, x: &Factors<T>, halt: &Halt) -> Vec<f64> {
    if !matches!(v.matrix, Matrix::Streamed(_)) {
        let gain = |row| positive_residual(v, x, row).iter().map(|(_, value)| value * value).sum();
        return (0..v.width(Side::W)).take_while(|_| !halt.requested()).map(gain).collect();
    }
    let mut gains = vec![0.0; v.width(Side::W)];
    let entries =
        v.matrix.entries().enumerate().take_while(|(at, _)| at % 4096 > 0 || !halt.requested());
    for (_, (row, col, value)) in entries {
        let fitted: f64 = (0..x.w.rows()).map(|k| x.w.get(k, row) * x.h.get(k, col)).sum();
        gains[row] += (value / v.unit - fitted).max(0.0).powi(2);
    }
    gains
}

/// The columns in which a row of V − WH is positive, with its values there.
fn positive_residual<T: Real>(v: &Scaled, x: &Factors<T>, row: usize) -> Vec<(usize, f64)> {
    let weights = (0..x.w.rows()).map(|k| (k, x.w.get(k, row)));
    let weights: Vec<(usize, f64)> = weights.filter(|&(_, weight)| weight != 0.0).collect();
    let residual = |(col, value): (usize, f64)| {
        let fitted: f64 = weights.iter().map(|&(k, weight)| weight * x.h.get(k, col)).sum();
        Some((col, value / v.unit - fitted)).filter(|(_, residual)| *residual > 0.0)
    };
    match v.matrix {
        Matrix::Dense(dense) => dense.row(row).enumerate().filter_map(residual).collect(),
        Matrix::Sparse(sparse) => sparse.row(row).filter_map(residual).collect(),
        Matrix::Streamed(_) => {
            (0..x.h.cols()).map(|col| (col, v.matrix.get(row, col))).filter_map(residual).collect()
        }
    }
}
