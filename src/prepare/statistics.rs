//! The statistics that preparation learns about V's features.

use strum::VariantArray;

use super::table::{Moments, Table, inverse};
use super::variable::most_variable;
use crate::factorize::quantile;
use crate::factorize::{Preparation, Scale};
use crate::matrix::{Dense, Labelled, Labels, Matrix, shared_labels};

/// The name of the first column of the stored matrix. The second column is named after the scale.
const KEPT: &str = "kept";

#[derive(Clone, Debug, PartialEq)]
pub struct Statistics {
    pub scale: Scale,
    labels: Option<Vec<String>>,
    /// Each feature's multiplier, or `None` if it is left out. Under `capped_total` the multiplier
    /// is the inverse of the cap.
    multipliers: Vec<Option<f64>>,
}

impl Statistics {
    /// Learns which features to keep and how to scale them. `labels` are those of the table's
    /// features.
    pub fn learn(table: &Table, labels: Option<&[String]>, preparation: Preparation) -> Self {
        let (features, samples) = table.shape();
        let kept = most_variable(table, preparation.top_features.kept(features));
        let each = |multiplier: &dyn Fn(&Moments) -> f64| {
            table.moments(|_| 1.0).iter().map(multiplier).collect()
        };
        let multipliers: Vec<f64> = match preparation.scale {
            Scale::None | Scale::UnitTotal | Scale::LogNormalized => vec![1.0; features],
            // scikit-learn's smoothed idf: it counts one more sample that has every feature, and
            // adds 1 so that no weight is zero.
            Scale::Tfidf => each(&|own| ((1.0 + samples as f64) / (1.0 + own.nonzeros)).ln() + 1.0),
            Scale::UnitVariance => each(&|own| {
                let size = own.deviation().unwrap_or(own.mean.abs());
                if size.is_normal() { size.recip() } else { 1.0 }
            }),
            Scale::CappedTotal => {
                let mut totals = table.sample_sums(|at, value| if kept[at] { value } else { 0.0 });
                totals.retain(|&total| total > 0.0);
                vec![inverse(quantile(&mut totals, 0.5)); features]
            }
        };
        Self {
            scale: preparation.scale,
            labels: labels.map(<[String]>::to_vec),
            multipliers: kept
                .iter()
                .zip(multipliers)
                .map(|(kept, own)| kept.then_some(own))
                .collect(),
        }
    }

    /// The number of features, and the number of those that are kept.
    pub fn counts(&self) -> (usize, usize) {
        (self.multipliers.len(), self.multipliers.iter().flatten().count())
    }

    /// Returns the multiplier for each of another matrix's `count` features. They are matched by
    /// label if both sides have labels, and otherwise by position, in which case differing counts
    /// give `None`.
    pub fn multipliers_for(
        &self,
        labels: Option<&[String]>,
        count: usize,
    ) -> Option<Vec<Option<f64>>> {
        let Some((theirs, own)) = labels.zip(self.labels.as_deref()) else {
            return (count == self.multipliers.len()).then(|| self.multipliers.clone());
        };
        let mut multipliers = vec![None; count];
        shared_labels(theirs, own)
            .into_iter()
            .for_each(|(at, of)| multipliers[at] = self.multipliers[of]);
        Some(multipliers)
    }

    /// The form in which the statistics are stored: a row for each feature, with 1 if it is kept
    /// and then its multiplier.
    pub fn to_matrix(&self) -> Labelled {
        let cell = |feature: usize, column| {
            self.multipliers[feature].map_or(0.0, |multiplier| [1.0, multiplier][column])
        };
        Labelled {
            matrix: Matrix::Dense(Dense::from_fn(self.multipliers.len(), 2, cell)),
            labels: Labels {
                rows: self.labels.clone(),
                cols: Some(vec![KEPT.into(), self.scale.to_string()]),
            },
        }
    }

    /// `None` for any matrix that [`Self::to_matrix`] would not give.
    pub fn from_matrix(Labelled { matrix, labels }: Labelled) -> Option<Self> {
        let [kept, scale] = labels.cols.as_deref()? else { return None };
        let scale = *Scale::VARIANTS.iter().find(|known| known.to_string() == *scale)?;
        let multiplier = |feature| match (matrix.get(feature, 0), matrix.get(feature, 1)) {
            (0.0, _) => Some(None),
            (1.0, multiplier) if multiplier >= 0.0 => Some(Some(multiplier)),
            _ => None,
        };
        let multipliers = (0..matrix.shape().0).map(multiplier).collect::<Option<_>>()?;
        (kept == KEPT).then_some(Self { scale, labels: labels.rows, multipliers })
    }
}
