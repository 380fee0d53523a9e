//! Chooses the rank at which most parts recur, for a consensus of resampled starts.
//!
//! A part that only a few samples have hardly changes the held-out loss. But fits with components
//! to spare find it in resample after resample, while their other spare components differ each
//! time.

use std::collections::BTreeMap;

use super::compare::Scores;
use super::consensus::{Consensus, STABLE};
use super::context::{Result, Study};
use super::records::Records;

/// What each unstable part subtracts from a rank's merit, where a stable one adds 1. Without this,
/// high ranks would win, since among many spare components some recur by chance.
const PRICE_OF_UNSTABLE: f64 = 0.25;
/// The search ends once it has tried a rank this far above the best one, or any two ranks above it.
const WELL_ABOVE: usize = 3;

/// For each rank whose starts have been run, the number of its parts that are stable.
pub(super) struct Recurrence(pub BTreeMap<usize, usize>);

impl Study<'_> {
    pub(super) fn recurrence(&self, records: &Records, scores: &Scores) -> Result<Recurrence> {
        let mut counts = BTreeMap::new();
        for rank in records.ranks().into_iter().filter(|_| self.plan.chooses_rank_by_recurrence()) {
            // A rank with less than half of its starts is skipped, since a few starts agree too
            // easily.
            let starts = records.starts(rank);
            if starts.len() >= self.plan.restarts().div_ceil(2).max(2) {
                let runs = Vec::from_iter(scores.in_order(starts).iter().map(|start| start.number));
                let Consensus { stability, .. } = self.consensus_of(&runs)?;
                counts.insert(rank, stability.iter().filter(|&&own| own >= STABLE).count());
            }
        }
        Ok(Recurrence(counts))
    }
}

impl Recurrence {
    /// The rank with the greatest merit, and of several the lowest.
    pub fn suggested(&self) -> Option<usize> {
        let merit = |(&rank, &stable): (&usize, &usize)| {
            stable as f64 - PRICE_OF_UNSTABLE * (rank - stable) as f64
        };
        Some(*self.0.iter().rev().max_by(|&a, &b| merit(a).total_cmp(&merit(b)))?.0)
    }

    /// The next rank to try, which is a quarter above `top`, the highest so far. `None` if the
    /// search is over.
    pub fn next_rank(&self, top: usize, max_rank: usize) -> Option<usize> {
        let best = self.suggested()?;
        let has_turned = top >= best + WELL_ABOVE || self.0.range(best + 1..).count() >= 2;
        (!has_turned && top < max_rank).then(|| (top + top.div_ceil(4)).min(max_rank))
    }
}
