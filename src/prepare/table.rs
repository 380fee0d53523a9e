//! A view of V as features and samples, whichever axis holds which, with sums that skip the missing
//! cells.

use crate::kernels::Side;
use crate::matrix::{Matrix, with_values};
use crate::stop;

/// Which cells count as missing. By default these are the blank (NaN) ones.
#[derive(Clone, Copy, Default)]
pub struct MissingCells {
    pub blanks_are_zeros: bool,
    pub zeros_are_missing: bool,
}

#[derive(Clone, Copy)]
pub struct Table<'a> {
    pub v: &'a Matrix,
    /// The axis of the features.
    pub features: Side,
    pub missing_cells: MissingCells,
}

/// The mean and the variance of one feature.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    /// The number of cells that are not missing.
    pub count: f64,
    pub nonzeros: f64,
    pub mean: f64,
    /// With Bessel's correction.
    pub variance: f64,
}

impl Table<'_> {
    /// How many features there are, and how many samples.
    pub fn shape(&self) -> (usize, usize) {
        self.features.first(self.v.shape())
    }

    /// Calls `visit` with the feature, the sample and the value of each cell that is not zero. A
    /// blank one comes as NaN.
    fn for_each_with_blanks(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let mut visit = |row: usize, col: usize, value: f64| {
            if value != 0.0 {
                let (feature, sample) = self.features.first((row, col));
                visit(feature, sample, value);
            }
        };
        match self.v {
            Matrix::Dense(dense) => with_values!(&dense.values, values => {
                for (row, line) in values.chunks(dense.cols).enumerate() {
                    stop::check_at(row);
                    line.iter().enumerate().for_each(|(col, &value)| visit(row, col, widened(value)));
                }
            }),
            Matrix::Sparse(sparse) => {
                for row in 0..sparse.rows() {
                    stop::check_at(row);
                    sparse.row(row).for_each(|(col, value)| visit(row, col, value));
                }
            }
            Matrix::Streamed(blocks) => {
                blocks.entries().for_each(|(row, col, value)| visit(row, col, value))
            }
        }
    }

    /// Calls `visit` with the feature, the sample and the value of each cell that is neither zero
    /// nor blank.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        self.for_each_with_blanks(|feature, sample, value| {
            if !value.is_nan() {
                visit(feature, sample, value);
            }
        });
    }

    /// Calls `visit` with the feature and the sample of each blank cell, unless blanks count as
    /// zeros.
    pub fn for_each_blank(&self, mut visit: impl FnMut(usize, usize)) {
        if !self.missing_cells.blanks_are_zeros && self.v.summary().missing > 0 {
            self.for_each_with_blanks(|feature, sample, value| {
                if value.is_nan() {
                    visit(feature, sample);
                }
            });
        }
    }

    /// For each sample, the sum of `term(feature, value)` over its cells. Zeros are skipped, so
    /// `term` must be zero for them.
    pub fn sample_sums(&self, term: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.shape().1];
        self.for_each(|feature, sample, value| sums[sample] += term(feature, value));
        sums
    }

    /// For each sample, the factor that scales it to a mean magnitude of one, so that only its
    /// composition is left. It is zero for an empty sample.
    pub fn inverse_means(&self) -> Vec<f64> {
        let (features, samples) = self.shape();
        let mut counts = vec![features as f64; samples];
        if self.missing_cells.zeros_are_missing {
            counts = self.sample_sums(|_, _| 1.0);
        } else {
            self.for_each_blank(|_, sample| counts[sample] -= 1.0);
        }
        let totals = self.sample_sums(|_, value| value.abs());
        totals.into_iter().zip(counts).map(|(total, count)| inverse(total / count)).collect()
    }

    /// The moments of each feature, after each sample has been scaled by its `multiplier`.
    pub fn moments(&self, multiplier: impl Fn(usize) -> f64) -> Vec<Moments> {
        let (features, samples) = self.shape();
        let mut moments = vec![Moments { count: samples as f64, ..Moments::default() }; features];
        self.for_each_blank(|feature, _| moments[feature].count -= 1.0);
        self.for_each(|feature, sample, value| {
            moments[feature].nonzeros += 1.0;
            moments[feature].mean += value * multiplier(sample);
        });
        for own in &mut moments {
            if self.missing_cells.zeros_are_missing {
                own.count = own.nonzeros;
            }
            own.mean /= own.count.max(1.0);
            own.variance = (own.count - own.nonzeros) * own.mean.powi(2);
        }
        self.for_each(|feature, sample, value| {
            let own = &mut moments[feature];
            own.variance += (value * multiplier(sample) - own.mean).powi(2);
        });
        moments.iter_mut().for_each(|own| own.variance /= (own.count - 1.0).max(1.0));
        moments
    }
}

impl Moments {
    /// The standard deviation, or `None` if the feature is constant up to rounding.
    pub fn deviation(&self) -> Option<f64> {
        Some(self.variance.sqrt()).filter(|&deviation| deviation > 1e-12 * self.mean.abs())
    }
}

fn widened(value: impl Into<f64>) -> f64 {
    value.into()
}

/// The reciprocal, or zero if `value` is zero, subnormal or not finite.
pub(super) fn inverse(value: f64) -> f64 {
    if value.is_normal() { value.recip() } else { 0.0 }
}
