//! Estimates the negative binomial's dispersion α from a fit's residuals.
//!
//! A count v of mean y has E[(v − y)² − v] = α·y². Weighting each cell by how much it says about α
//! gives
//!
//! Σ ω·((v − y)²/(1 − h) − v − α·y²) / (1 + αy)² = 0,
//!
//! the pseudo-likelihood equation of Davidian and Carroll 1987. The leverage h is the share of the
//! noise that the fit has absorbed. Unlike Pearson's statistic, this never divides by a small y.

use super::cells::Cell;
use crate::factorize::loss::Dispersion;

/// If α·y is below this even for the largest y, the counts cannot be told from Poisson counts.
const NEGLIGIBLE: f64 = 1e-4;

/// Solves that equation for α. Each of the `cells` comes with its fitted value.
pub fn estimate(cells: &[(Cell, f64)], leverage: f64) -> f64 {
    let terms = Vec::from_iter(cells.iter().map(|&(Cell { value, weight, times, .. }, y)| {
        [weight * times, (value - y).powi(2) / (1.0 - leverage) - value, y]
    }));
    let is_too_low = |alpha: f64| {
        let term = |&[weight, excess, y]: &[f64; 3]| {
            weight * (excess - alpha * y * y) / (1.0 + alpha * y).powi(2)
        };
        terms.iter().map(term).sum::<f64>() > 0.0
    };
    let (least, most) = Dispersion::RANGE.into_inner();
    let largest = cells.iter().fold(0.0, |largest, cell| cell.1.max(largest));
    let mut high = (NEGLIGIBLE / largest).clamp(least, most);
    if !is_too_low(high) {
        return high;
    }
    // The root is bracketed from below, since a count that the fit has missed entirely creates a
    // second root far above the right one.
    while high < most && is_too_low(high) {
        high *= 4.0;
    }
    let mut low = high / 4.0;
    for _ in 0..10 {
        let middle = (low * high).sqrt();
        *if is_too_low(middle) { &mut low } else { &mut high } = middle;
    }
    high.min(most)
}
