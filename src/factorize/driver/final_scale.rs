//! Gives the factors the scale in which they are served, without changing what they fit.

use super::normalize::normalize;
use crate::factorize::problem::{Factors, Pair, Problem, SIDES, shift_scale};
use crate::factorize::settings::{Normalize, Settings};
use crate::kernels::{Line, Side};

/// A penalised component whose energy is below this share of V's is on its way to zero.
const EMPTIED: f64 = 1e-12;

/// False if the factors are served as they are.
pub fn is_needed(settings: &Settings) -> bool {
    settings.normalize != Normalize::None || settings.is_penalised()
}

pub fn apply(x: &mut Factors<f64>, problem: Problem, settings: &Settings, norm_squared: f64) {
    let scale_is_free =
        problem.fixed.is_none() && !SIDES.iter().any(|&side| problem.domain[side].has_sums());
    if settings.is_penalised() && scale_is_free {
        let squares = Pair::from_fn(|side| x[side].row_sums(Line::squared));
        let emptied = |k: usize| squares.w[k] * squares.h[k] <= EMPTIED * norm_squared;
        SIDES
            .into_iter()
            .for_each(|side| x[side].update(|k, _, value| if emptied(k) { 0.0 } else { value }));
        // Equal root mean squares, so that duplicating V's rows only duplicates W's.
        let widths = x.h.cols() as f64 / x.w.cols() as f64;
        let size =
            |k| if emptied(k) { 1.0 } else { (squares.w[k] / squares.h[k] * widths).powf(0.25) };
        shift_scale(x, Side::W, (0..settings.rank).map(size));
    }
    normalize(x, settings.normalize, problem.units);
}
