//! Predictions for missing cells that lie far outside the data.

use crate::factorize::objective::{Factors, ScaledObservations, Smoothing};
use crate::kernels::{Real, Side, WideMatrix, multiply};

/// Above this many times the largest cell, a prediction is suspect.
pub const MOST_PREDICTED: f64 = 2.0;
/// The search may take this many multiply-adds, plus [`WORK_PER_ENTRY`] for each stored entry of V
/// and each component. A huge sparse matrix has too many cells to check them all.
const FREE_WORK: usize = 1_000_000_000;
const WORK_PER_ENTRY: usize = 100;
/// The rows of W·H that are formed in one product.
const ROWS_AT_ONCE: usize = 32;

pub struct WildPrediction {
    pub row: usize,
    pub col: usize,
    /// The prediction divided by V's largest magnitude.
    pub prediction: f64,
}

/// Finds the rows in which a missing cell is predicted beyond `limit` times V's largest magnitude,
/// and returns the worst such cell of each. If there are too many rows to check, it checks those
/// with the highest upper bound.
pub fn wild_predictions<T: Real>(
    x: &Factors<T>,
    scaled: &ScaledObservations,
    smoothing: Smoothing,
    limit: f64,
) -> Vec<WildPrediction> {
    let (w, mut h, rank) = (&x.w, x.h.cast::<f64>(), x.w.rows());
    smoothing.apply(&mut h);
    let peaks =
        Vec::from_iter((0..rank).map(|k| (0..h.cols()).map(|j| h.get(k, j)).fold(0.0, f64::max)));
    let bound =
        |row| peaks.iter().enumerate().map(|(k, peak)| w.get(k, row).abs() * peak).sum::<f64>();
    let in_rows = scaled.counted(Side::W, &WideMatrix::from_fn(1, h.cols(), |_, _| 1.0));
    let with_gaps = (0..w.cols()).filter(|&row| in_rows.get(0, row) < h.cols() as f64);
    let mut suspects =
        Vec::from_iter(with_gaps.map(|row| (bound(row), row)).filter(|row| row.0 > limit));
    suspects.sort_by(|a, b| b.0.total_cmp(&a.0));
    suspects.truncate((FREE_WORK / rank + WORK_PER_ENTRY * scaled.v.matrix.count()) / h.cols());

    let mut found = Vec::new();
    for rows in suspects.chunks(ROWS_AT_ONCE) {
        let mut fitted = WideMatrix::zeros(rows.len(), h.cols());
        multiply(
            &WideMatrix::from_fn(rows.len(), rank, |at, k| w.get(k, rows[at].1)),
            &h,
            &mut fitted,
        );
        if fitted.max_abs() <= limit {
            continue;
        }
        for (at, &(_, row)) in rows.iter().enumerate() {
            let cells = (0..h.cols()).map(|col| WildPrediction {
                row,
                col,
                prediction: fitted.get(at, col),
            });
            let beyond =
                cells.filter(|cell| cell.prediction.abs() > limit && scaled.is_gap(row, cell.col));
            found.extend(beyond.max_by(|a, b| a.prediction.abs().total_cmp(&b.prediction.abs())));
        }
    }
    found
}
