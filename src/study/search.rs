//! Chooses the next trials in the search for the rank.
//!
//! `rank=auto` tries ever higher ranks on one fold until the held-out loss stops falling. It then
//! narrows down the rank at which that happens, and uses further folds only where the result is in
//! doubt. With `ranks`, all of them have been tried already, and only the rank below the suggested
//! one gets a second chance, from a pruned start.

use std::ops::RangeInclusive;

use super::evidence::Evidence;
use super::rounds::Trial;

pub const FOLDS: usize = 3;
/// The ranks of the first trials, as offsets from the lowest rank.
const FIRST_STEPS: [usize; 4] = [0, 1, 2, 4];
/// Below this rank, fits are so quick that a round tries two higher ranks instead of one.
const QUICK_RANK: usize = 10;
/// When two ranks differ by this many standard errors, further folds would change nothing.
const BEYOND_DOUBT: f64 = 4.0;
/// A search ends after this many further trials, however unclear the evidence is.
pub const MOST_TRIALS: usize = 50;

pub fn first_trials(range: RangeInclusive<usize>) -> Vec<Trial> {
    let mut ranks = FIRST_STEPS.map(|step| (range.start() + step).min(*range.end())).to_vec();
    ranks.dedup();
    ranks.into_iter().map(|rank| Trial::fresh(rank, 0)).collect()
}

pub struct Search<'a> {
    pub evidence: &'a Evidence,
    pub tried: &'a [Trial],
    /// `None` if the ranks are given.
    pub range: Option<RangeInclusive<usize>>,
}

impl Search<'_> {
    /// The trials of the first step of the search that still has any. Empty once the rank is
    /// settled.
    pub fn next_trials(&self) -> Vec<Trial> {
        let Some(rank) = self.evidence.suggested() else { return Vec::new() };
        let steps = match &self.range {
            Some(range) => {
                vec![
                    self.climb(rank, range),
                    self.close_in(rank),
                    self.look_above(rank),
                    self.further_folds(rank),
                ]
            }
            None => vec![self.pruned(rank, self.below(rank))],
        };
        let untried = |mut trials: Vec<Trial>| {
            trials.sort_unstable();
            trials.dedup();
            trials.retain(|trial| !self.tried.contains(trial));
            (!trials.is_empty()).then_some(trials)
        };
        steps.into_iter().find_map(untried).unwrap_or_default()
    }

    fn below(&self, rank: usize) -> Option<usize> {
        self.evidence.ranks().rfind(|&other| other < rank)
    }

    /// Trials at higher ranks than any so far, unless the suggested `rank` has clearly been passed.
    fn climb(&self, rank: usize, range: &RangeInclusive<usize>) -> Vec<Trial> {
        let (below_range, max_rank) = (range.start() - 1, *range.end());
        let top = self.tried.iter().map(|trial| trial.rank).max().unwrap_or(rank);
        let beyond = self.evidence.ranks().filter(|&other| other > rank).count();
        // If there are many parts of equal size, the first few may each gain too little to be
        // significant. So the search does not give up at the lowest rank early.
        let may_gain = self.evidence.excess(rank, top).is_some_and(|excess| excess.is_beyond(0.0))
            || (rank == *range.start() && top - below_range < QUICK_RANK);
        let has_turned = (beyond >= 2 || top >= rank + 3) && !may_gain;
        if has_turned || top == max_rank {
            return Vec::new();
        }
        let steps = std::iter::successors(Some(top), |rank| {
            Some((rank + 1 + (rank - below_range).div_ceil(4)).min(max_rank))
        });
        let ranks = steps.skip(1).take(if top < QUICK_RANK { 2 } else { 1 });
        ranks.map(|rank| Trial::fresh(rank, 0)).collect()
    }

    /// Trials below the suggested `rank`: one just below it, and one halfway down to the next rank
    /// that has been tried.
    fn close_in(&self, rank: usize) -> Vec<Trial> {
        let lower = |below: usize| [rank - 1, below.midpoint(rank + 1).min(rank - 1)];
        self.pruned(rank, self.below(rank).into_iter().flat_map(lower))
    }

    /// Like [`Self::close_in`], but above the suggested `rank`. These fits cost more, so they wait
    /// until the lower ranks have been ruled out.
    fn look_above(&self, rank: usize) -> Vec<Trial> {
        match self.evidence.ranks().find(|&other| other > rank) {
            Some(above) if above > rank + 1 => {
                let trials = self.pruned(above, [rank + 1, rank.midpoint(above)]).into_iter();
                trials.map(|trial| Trial { is_thorough: false, ..trial }).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Trials at the ranks in `to`, started by pruning the best fit at `rank` on each fold. A rank
    /// and fold that has had a pruned start already is skipped.
    fn pruned(&self, rank: usize, to: impl IntoIterator<Item = usize>) -> Vec<Trial> {
        let trials = |lower| {
            self.evidence.runs(rank).map(move |(fold, run)| Trial {
                rank: lower,
                fold,
                from: Some(run),
                is_thorough: true,
            })
        };
        let is_new = |trial: &Trial| {
            !self
                .tried
                .iter()
                .any(|old| (old.rank, old.fold) == (trial.rank, trial.fold) && old.from.is_some())
        };
        to.into_iter().flat_map(trials).filter(is_new).collect()
    }

    /// Trials on the remaining folds, for the suggested `rank` and any rival that is too close to
    /// call.
    fn further_folds(&self, rank: usize) -> Vec<Trial> {
        let is_rival = |&other: &usize| match other < rank {
            true => {
                other + 1 == rank
                    && self
                        .evidence
                        .excess(other, rank)
                        .is_some_and(|excess| !excess.is_beyond(BEYOND_DOUBT))
            }
            false => {
                (other == rank + 1 || self.evidence.best() == Some(other))
                    && self.evidence.excess(rank, other).is_some_and(|excess| excess.is_beyond(0.0))
            }
        };
        let rivals = Vec::from_iter(self.evidence.ranks().filter(is_rival));
        // A rival below gets no fresh trials here. A later round prunes its starts from those at
        // `rank`.
        let ranks = rivals.iter().map(|&other| other.max(rank)).chain(rivals.first().map(|_| rank));
        ranks.flat_map(|rank| (1..FOLDS).map(move |fold| Trial::fresh(rank, fold))).collect()
    }
}
