//! Applies learned statistics to one matrix.

use super::statistics::Statistics;
use super::table::{Table, inverse};
use crate::factorize::Scale;
use crate::kernels::Side;
use crate::matrix::{Dense, Matrix};

/// The total that each sample is scaled to before the logarithm. It is Seurat's, which single-cell
/// users expect.
const LOG_TOTAL: f64 = 1e4;

/// Each cell is multiplied by its feature's entry in `by_feature` and its sample's in `by_sample`.
pub struct Scaling {
    /// The axis of the features.
    axis: Side,
    /// The indices of the features that are kept, in ascending order.
    pub kept: Vec<usize>,
    scale: Scale,
    by_feature: Vec<f64>,
    by_sample: Vec<f64>,
}

impl Scaling {
    /// `labels` are those of the table's features. Returns `None` if the statistics cannot be
    /// matched to these features.
    pub fn new(statistics: &Statistics, table: &Table, labels: Option<&[String]>) -> Option<Self> {
        let ((features, samples), scale) = (table.shape(), statistics.scale);
        let multipliers = statistics.multipliers_for(labels, features)?;
        let kept = Vec::from_iter((0..features).filter(|&at| multipliers[at].is_some()));
        let mut by_feature = Vec::from_iter(multipliers.into_iter().map(Option::unwrap_or_default));
        let sums = |power| table.sample_sums(|at, value| (by_feature[at] * value).powi(power));
        let each =
            |sums: Vec<f64>, multiplier: fn(f64) -> f64| sums.into_iter().map(multiplier).collect();
        let by_sample = match scale {
            Scale::None | Scale::UnitVariance => vec![1.0; samples],
            Scale::Tfidf => each(sums(2), |squares| inverse(squares.sqrt())),
            Scale::UnitTotal => each(sums(1), inverse),
            Scale::CappedTotal => each(sums(1), |caps| caps.max(1.0).recip()),
            // A sample's total (its sequencing depth) counts all its features, including those that
            // are not kept.
            Scale::LogNormalized => {
                each(table.sample_sums(|_, value| value), |total| LOG_TOTAL * inverse(total))
            }
        };
        if scale == Scale::CappedTotal {
            by_feature.fill(1.0);
        }
        Some(Self { axis: table.features, kept, scale, by_feature, by_sample })
    }

    /// The multiplier of the cell at this row and column of the uploaded matrix.
    fn multiplier(&self, cell: (usize, usize)) -> f64 {
        let (feature, sample) = self.axis.first(cell);
        self.by_feature[feature] * self.by_sample[sample]
    }

    /// Scales the cells of `v`. It may have only some of the uploaded rows and columns, so
    /// `uploaded` maps each of its cells to the row and the column in the uploaded matrix.
    pub fn apply(&self, v: Matrix, uploaded: impl Fn(usize, usize) -> (usize, usize)) -> Matrix {
        if self.scale == Scale::None {
            return v;
        }
        v.map(|row, col, value| {
            let scaled = value * self.multiplier(uploaded(row, col));
            if self.scale == Scale::LogNormalized { scaled.ln_1p() } else { scaled }
        })
    }

    /// The weights that make the loss of the unscaled cells equal that of the scaled ones, up to a
    /// constant factor. Scaling a cell by c scales its loss by c to the power `degree`.
    pub fn weights(
        &self,
        (rows, cols): (usize, usize),
        degree: f64,
        uploaded: impl Fn(usize, usize) -> (usize, usize),
    ) -> Matrix {
        let multipliers =
            Dense::from_fn(rows, cols, |row, col| self.multiplier(uploaded(row, col)));
        let largest = multipliers.values.summary().max;
        // An empty sample has no multiplier, and is fitted by zeros under any weight.
        let weight = |multiplier: f64| {
            if multiplier > 0.0 { (multiplier / largest).powf(degree) } else { 1.0 }
        };
        Matrix::Dense(multipliers).map(|_, _, multiplier| weight(multiplier))
    }
}
