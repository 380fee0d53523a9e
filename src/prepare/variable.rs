//! Chooses the features that vary most for their mean, as Kotliar et al. 2019 choose genes.
//!
//! With all samples scaled to one total, a feature that has only noise has a Fano factor (variance
//! over mean) of about A²·mean + B². B² comes from the noise of counting, and A from the variation
//! between samples.

use super::table::{Moments, Table};
use crate::factorize::quantile;

/// A is estimated as the least coefficient of variation among this many of the most abundant
/// features.
const ABUNDANT: usize = 20;
/// B² is estimated as the median Fano factor, after this share of the features is trimmed from each
/// end, both by mean and by Fano factor.
const TRIMMED: f64 = 0.1;

/// For each feature, whether it is among the `count` whose Fano factor most exceeds the trend.
pub(super) fn most_variable(table: &Table, count: usize) -> Vec<bool> {
    let features = table.shape().0;
    if count >= features {
        return vec![true; features];
    }
    let levelled = table.inverse_means();
    let moments = table.moments(|sample| levelled[sample]);
    let trend = Trend::of(&moments);
    let excess = Vec::from_iter(moments.iter().map(|own| trend.excess(own)));
    let mut order = Vec::from_iter(0..features);
    order.sort_by(|&a, &b| excess[b].total_cmp(&excess[a]));
    let mut kept = vec![false; features];
    order[..count].iter().for_each(|&feature| kept[feature] = true);
    kept
}

/// The Fano factor that noise alone would give: `slope`·mean + `floor`, which are A² and B².
struct Trend {
    slope: f64,
    floor: f64,
}

fn fano(own: &Moments) -> f64 {
    own.variance / own.mean
}

impl Trend {
    fn of(moments: &[Moments]) -> Self {
        let mut present = Vec::from_iter(moments.iter().filter(|own| own.mean > 0.0));
        present.sort_by(|a, b| b.mean.total_cmp(&a.mean));
        let slope = present.iter().take(ABUNDANT).map(|own| fano(own) / own.mean).reduce(f64::min);
        let Some(slope) = slope else { return Self { slope: 0.0, floor: 0.0 } };
        let middle = |measure: fn(&Moments) -> f64| {
            let mut values = Vec::from_iter(present.iter().map(|own| measure(own)));
            quantile(&mut values, TRIMMED)..=quantile(&mut values, 1.0 - TRIMMED)
        };
        let (means, fanos) = (middle(|own| own.mean), middle(fano));
        let is_typical = |own: &&&Moments| means.contains(&own.mean) && fanos.contains(&fano(own));
        let mut typical = Vec::from_iter(present.iter().filter(is_typical).map(|own| fano(own)));
        Self { slope, floor: quantile(&mut typical, 0.5) }
    }

    /// The feature's Fano factor over that of the trend. It is −1 if the feature's mean is not
    /// positive, so that it ranks last.
    fn excess(&self, own: &Moments) -> f64 {
        match own.mean > 0.0 {
            true => fano(own) / (self.slope * own.mean + self.floor).max(f64::MIN_POSITIVE),
            false => -1.0,
        }
    }
}
