//! Winsorizes V: makes a copy whose outliers are moved towards the fit.
//!
//! Every loss has a slope that is linear in v. So lowering a cell's weight has exactly the same
//! effect on the gradient as moving its value towards the fit (Huber 1981, section 7.8). Changing
//! values rather than weights keeps the fast products, suits every solver, and keeps absurd values
//! out of the arithmetic.

use super::cells::{Cell, Cells};
use super::model::Noise;
use super::product::Product;
use super::trend::quantile;
use crate::factorize::objective::{Observations, Pair};

/// The share of the nonzero cells that are cut down for the first fit.
const SUSPECT: f64 = 0.05;
/// If the fit is moving towards an outlier, the winsorized value is moved ahead by this share of
/// the fit's last move. Otherwise the fit could come only four deviations nearer in each round.
const LEAD: f64 = 0.9;

/// Returns V for the first round of a robust fit, with the cells cut down that are largest relative
/// to their row and their column. The level of a line is its geometric mean, which outliers hardly
/// move.
pub fn with_peaks_cut(cells: &Cells) -> Observations {
    let (rows, cols) = cells.observations.shape();
    let mut sums = Pair { w: vec![[0.0; 2]; rows], h: vec![[0.0; 2]; cols] };
    let nonzeros = || cells.listed().filter(|cell| cell.value != 0.0);
    for Cell { row, col, value, .. } in nonzeros() {
        let logarithm = value.abs().ln();
        for line in [&mut sums.w[row], &mut sums.h[col]] {
            *line = [line[0] + logarithm, line[1] + 1.0];
        }
    }
    let levels = Pair::from_fn(|side| {
        Vec::from_iter(sums[side].iter().map(|[sum, count]| (sum / count).exp()))
    });
    let ratio = |cell: &Cell| cell.value.abs() / levels.w[cell.row] / levels.h[cell.col];
    let sample = cells.sample(1.0, 50_000.0, 0);
    let ratios = sample.iter().filter(|cell| cell.value != 0.0).map(ratio);
    let (most, mut cut) =
        (quantile(&mut Vec::from_iter(ratios), 1.0 - SUSPECT), cells.observations.clone());
    for cell in nonzeros().filter(|cell| ratio(cell) > most) {
        cut.set(cell.row, cell.col, cell.value * (most / ratio(&cell)));
    }
    cut
}

/// What preceded the latest round. It tells which way the fit is moving in each cell.
pub enum PreviousRound {
    /// The round was the first, on V with its peaks cut. The fit has yet to rise to the peaks that
    /// are real.
    Cut,
    /// The round began from this fit.
    Fit(Product),
    /// There has been no round yet, and the factors come from a checkpoint or a given start.
    Unknown,
}

/// Writes the cells' values for the next round into `winsorized`. Returns how far they have moved
/// since the last round, measured as a loss.
pub fn winsorize(
    cells: &Cells,
    noise: &Noise,
    product: &Product,
    before: &PreviousRound,
    winsorized: &mut Observations,
) -> f64 {
    let mut moved = 0.0;
    cells.for_each_listed(product, |cell @ Cell { row, col, value, weight, .. }, y| {
        let mut new = noise.winsorized(cell, y);
        if new != value {
            let lead = match before {
                PreviousRound::Cut => y,
                PreviousRound::Fit(previous) => lead(previous.at(row, col), y),
                PreviousRound::Unknown => 0.0,
            };
            new = (new + lead).clamp(new.min(value), new.max(value));
        }
        let old = winsorized.v.get(row, col);
        if new != old {
            moved += 0.5 * weight * (new - old).powi(2) / noise.loss.variance(new.max(old));
            winsorized.set(row, col, new);
        }
    });
    moved
}

/// How far ahead to move a cell whose fitted value has gone `from` one number `to` another. A rise
/// is extrapolated as a ratio, since a real peak may be a thousand times its cut value, but by no
/// more than a doubling.
fn lead(from: f64, to: f64) -> f64 {
    match to / from {
        ratio if ratio > 1.0 => to * (ratio.powf(LEAD).min(2.0) - 1.0),
        _ => LEAD * (to - from),
    }
}
