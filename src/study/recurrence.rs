//! The rank at which most parts recur, for a consensus of resampled starts.
//!
//! A part that few samples have hardly shows in held-out cells. It does appear, resample after
//! resample, in fits with components to spare, while the other spare ones wander.

use std::collections::BTreeMap;

use super::compare::Scores;
use super::consensus::{Consensus, STABLE};
use super::context::{Result, Study};
use super::records::Records;

/// Of a stable part's worth. Among many spare components, some recur by chance.
const PRICE_OF_UNSTABLE: f64 = 0.25;
/// One rank that is so far above the best, and no better, ends the climb. Else two do.
const WELL_ABOVE: usize = 3;

/// For each rank that has had its starts, how many of its parts are stable.
pub(super) struct Recurrence(pub BTreeMap<usize, usize>);

impl Study<'_> {
    pub(super) fn recurrence(&self, records: &Records, scores: &Scores) -> Result<Recurrence> {
        let mut counts = BTreeMap::new();
        for rank in records.ranks().into_iter().filter(|_| self.plan.chooses_rank_by_recurrence()) {
            // A few starts agree too easily.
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
    /// The lowest of the best.
    pub fn suggested(&self) -> Option<usize> {
        let merit = |(&rank, &stable): (&usize, &usize)| {
            stable as f64 - PRICE_OF_UNSTABLE * (rank - stable) as f64
        };
        Some(*self.0.iter().rev().max_by(|&a, &b| merit(a).total_cmp(&merit(b)))?.0)
    }

    /// A quarter above `top`, the highest that has been tried, while that may gain.
    pub fn next_rank(&self, top: usize, max_rank: usize) -> Option<usize> {
        let best = self.suggested()?;
        let has_turned = top >= best + WELL_ABOVE || self.0.range(best + 1..).count() >= 2;
        (!has_turned && top < max_rank).then(|| (top + top.div_ceil(4)).min(max_rank))
    }
}
