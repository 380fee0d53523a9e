//! A start that is already fitted to V's randomized SVD.
//!
//! Most of a fit's iterations only rotate the components within the span of the leading singular
//! vectors. That can be done on the SVD, without products with V (Zhou, Cichocki and Xie 2012,
//! "Fast nonnegative matrix/tensor factorization based on low-rank approximation"). It can also
//! leave out the lines that contribute almost nothing to that span, as is true of most words and
//! genes.

use ndarray::aview1;

use super::nndsvd::nndsvd;
use super::svd::Svd;
use crate::factorize::objective::{Factors, Pair, other};
use crate::factorize::solvers::{Halt, Momentum, over_relax};
use crate::kernels::{Real, Side, WideMatrix, cross, gram};

/// A line is left out if its leverage is under this share of the mean.
const SLIGHT: f64 = 0.2;
const MOST_ITERATIONS: usize = 60;
/// The fit ends once `WINDOW` iterations lower V's error by less than this share of itself.
const ENOUGH: f64 = 1e-4;
const WINDOW: usize = 4;
/// The cap on the over-relaxation β. With a β nearer to one, an entry that overshoots would
/// oscillate for longer than this fit lasts.
const MOST_BETA: f64 = 0.85;
/// The most sweeps in one update of the wider factor. The narrower one may take up to four times as
/// many.
const SWEEPS: usize = 3;

/// Fits factors to the SVD. `size` is ‖V‖². Returns `None` if V has fewer independent directions
/// than the rank.
pub(super) fn fit_to_sketch<T: Real>(
    svd: &Svd<T>,
    rank: usize,
    size: f64,
    halt: &Halt,
) -> Option<Factors<T>> {
    let kept = Pair::from_fn(|side| influential_lines(&svd.vectors[side], rank));
    let vectors = Pair::from_fn(|side| match &kept[side] {
        Some(lines) => WideMatrix::from_fn(svd.values.len(), lines.len(), |k, at| {
            svd.vectors[side].get(k, lines[at])
        }),
        None => svd.vectors[side].clone(),
    });
    let sketch = Svd { values: svd.values.clone(), vectors };
    let (x, lost) = nndsvd(&sketch, rank);
    if lost.contains(&true) {
        return None;
    }
    let x = descend(&sketch, x, size, halt);
    // The lines that were left out start at zero, and get their values in the first iteration on V.
    Some(Pair::from_fn(|side| {
        let Some(lines) = &kept[side] else { return x[side].clone() };
        x[side].spread_over(lines, svd.vectors[side].cols())
    }))
}

/// The lines that are worth keeping, by their leverage in the first `rank` vectors. Returns `None`,
/// which means all lines, if few would be left out or fewer than `rank` would remain.
fn influential_lines<T: Real>(vectors: &WideMatrix<T>, rank: usize) -> Option<Vec<usize>> {
    let (cols, leverage) = (vectors.cols(), vectors.column_squares(rank));
    let least = SLIGHT * rank as f64 / cols as f64;
    let lines = Vec::from_iter((0..cols).filter(|&line| leverage.get(0, line) >= least));
    (rank..3 * cols / 4).contains(&lines.len()).then_some(lines)
}

/// Fits `x` to the sketch by HALS with successive over-relaxation: each update carries a factor
/// beyond its solution, by a β that adapts as it does in `ehals`.
fn descend<T: Real>(sketch: &Svd<T>, mut x: Factors<T>, size: f64, halt: &Halt) -> Factors<T> {
    let narrow = if x.w.cols() < x.h.cols() { Side::W } else { Side::H };
    let (mut momentum, mut errors) = (Momentum::default(), Vec::new());
    let mut a = gram(&x[narrow]);
    loop {
        let is_last = errors.len() + 1 >= MOST_ITERATIONS
            || halt.requested()
            || errors.last_chunk::<{ WINDOW + 1 }>().is_some_and(
                |&[before, .., now]: &[f64; WINDOW + 1]| (before - now).abs() <= ENOUGH * now,
            );
        let (beta, mut fitted) = (if is_last { 0.0 } else { momentum.beta.min(MOST_BETA) }, 0.0);
        for side in [other(narrow), narrow] {
            let partner = &x[other(side)];
            let mixing = cross(partner, &sketch.vectors[other(side)]) * aview1(&sketch.values);
            let sweeps = SWEEPS * (partner.cols() / x[side].cols()).clamp(1, 4);
            let c = (&WideMatrix::from_array(&mixing), &sketch.vectors[side]);
            let overlap = over_relax(&a, c, &mut x[side], beta, sweeps, halt);
            let own = gram(&x[side]);
            fitted = (a * &own).sum() - 2.0 * overlap;
            a = own;
        }
        if is_last {
            return x;
        }
        momentum.reached(fitted);
        errors.push((size + fitted).max(0.0).sqrt());
    }
}
