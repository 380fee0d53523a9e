//! The consensus of many starts. Each part is the median of its matches in all the starts, leaving
//! out those that match poorly, as in Alexandrov et al. 2013 and Kotliar et al. 2019.

use ndarray::Array2;

use super::context::{Result, Study};
use super::parts::{Matching, Parts};
use crate::factorize::{mean, quantile};
use crate::kernels::map_in_parallel;

/// A part with less stability than this is unstable. A consensus that also chooses the rank drops
/// it.
pub(super) const STABLE: f64 = 0.7;
/// How often the matching and the medians are repeated. The medians move little after the second
/// time.
const ROUNDS: usize = 4;
/// A match with less agreement than this is a different part, and is left out of the median.
const STRAY: f64 = 0.5;

pub struct Consensus {
    pub parts: Parts,
    /// Each part's mean agreement with the starts.
    pub stability: Vec<f64>,
}

impl Study<'_> {
    pub(super) fn consensus_of(&self, runs: &[usize]) -> Result<Consensus> {
        let scales = self.scales()?;
        let parts = |factors| self.parts(&self.product_of(factors), &scales);
        Ok(Consensus::of(&self.map_factors(runs.iter().copied(), parts)?, &self.kinds()?))
    }
}

impl Consensus {
    /// Alternates between matching the `starts` to a reference and replacing that by their medians.
    /// The first start is the first reference.
    pub fn of(starts: &[Parts], kinds: &[Option<usize>]) -> Self {
        let matchings = |parts: &Parts| {
            map_in_parallel(starts, starts.len(), |start| parts.match_in(start, kinds))
        };
        let mut parts = starts[0].clone();
        for round in 0..ROUNDS {
            // No match is left out in the early rounds, since the reference is still close to the
            // first start, which could itself be the outlier.
            parts =
                medians(starts, &matchings(&parts), if 2 * round < ROUNDS { 0.0 } else { STRAY });
        }
        let matchings = matchings(&parts);
        let stability = |k| mean(matchings.iter().map(|matching| matching.agreement[k]));
        Self { stability: (0..parts.rank()).map(stability).collect(), parts }
    }
}

fn medians(starts: &[Parts], matchings: &[Matching], least_agreement: f64) -> Parts {
    let mut rows = Array2::zeros(starts[0].directions.dim());
    for (k, mut row) in rows.rows_mut().into_iter().enumerate() {
        let best = matchings.iter().fold(0.0, |best, matching| matching.agreement[k].max(best));
        let members = starts
            .iter()
            .zip(matchings)
            .filter(|(_, matching)| matching.agreement[k] >= least_agreement.min(best));
        let members =
            Vec::from_iter(members.map(|(start, matching)| (start, matching.partners[k])));
        let mut values =
            Vec::from_iter(members.iter().map(|(start, partner)| start.lengths[*partner]));
        let length = quantile(&mut values, 0.5);
        for (feature, median) in row.iter_mut().enumerate() {
            for (value, (start, partner)) in values.iter_mut().zip(&members) {
                *value = start.directions[[*partner, feature]].into();
            }
            *median = length * quantile(&mut values, 0.5);
        }
    }
    Parts::new(rows.t(), |_| 1.0)
}
