//! The checked plan of what a job does beyond one fit.

use std::ops::RangeInclusive;

use super::choices::Combine;
use super::parameters::Request;
use crate::kernels::Side;

#[derive(Clone, Debug, PartialEq)]
pub struct StudyPlan {
    ranks: Ranks,
    restarts: usize,
    combine: Combine,
    resample: bool,
    bootstrap: usize,
    block: usize,
    usages: Side,
}

#[derive(Clone, Debug, PartialEq)]
enum Ranks {
    One(usize),
    /// The ranks that `ranks` lists, in rising order.
    Compared(Vec<usize>),
    Searched(RangeInclusive<usize>),
}

impl StudyPlan {
    /// The `request` must have passed the rules, and `highest` is its highest rank.
    pub(super) fn new(request: &Request, highest: usize) -> Self {
        let &Request { restarts, combine, resample, bootstrap, block, .. } = request;
        let ranks = match &request.ranks {
            Some(ranks) => Ranks::Compared(ranks.clone()),
            None if request.searches_for_rank() => {
                Ranks::Searched(request.min_rank.unwrap_or(1)..=highest)
            }
            None => Ranks::One(highest),
        };
        Self { ranks, restarts, combine, resample, bootstrap, block, usages: request.usages() }
    }

    /// Keeps rank=auto from trying any rank above this, though it always tries its lowest.
    pub fn limit_search(&mut self, highest: usize) {
        if let Ranks::Searched(range) = &mut self.ranks {
            *range = *range.start()..=highest.clamp(*range.start(), *range.end());
        }
    }

    pub fn restarts(&self) -> usize {
        self.restarts
    }

    pub fn combine(&self) -> Combine {
        self.combine
    }

    pub fn resample(&self) -> bool {
        self.resample
    }

    pub fn bootstrap(&self) -> usize {
        self.bootstrap
    }

    pub fn block(&self) -> usize {
        self.block
    }

    /// The factor that holds the usages: the one that has a line for each sample.
    pub fn usages(&self) -> Side {
        self.usages
    }

    /// The ranks that rank=auto may try. `None` if the ranks are given.
    pub fn range(&self) -> Option<RangeInclusive<usize>> {
        if let Ranks::Searched(range) = &self.ranks { Some(range.clone()) } else { None }
    }

    pub fn searches_for_rank(&self) -> bool {
        matches!(self.ranks, Ranks::Searched(_))
    }

    pub fn compares_given_ranks(&self) -> bool {
        matches!(self.ranks, Ranks::Compared(_))
    }

    pub fn chooses_rank(&self) -> bool {
        self.given_rank().is_none()
    }

    pub fn given_rank(&self) -> Option<usize> {
        if let Ranks::One(rank) = self.ranks { Some(rank) } else { None }
    }

    /// The ranks that the request names, in rising order. There are none under rank=auto.
    pub fn given_ranks(&self) -> &[usize] {
        match &self.ranks {
            Ranks::One(rank) => std::slice::from_ref(rank),
            Ranks::Compared(ranks) => ranks,
            Ranks::Searched(_) => &[],
        }
    }

    pub fn lowest_rank(&self) -> usize {
        self.range().map_or_else(|| self.given_ranks()[0], |range| *range.start())
    }

    pub fn highest_rank(&self) -> usize {
        let given = self.given_ranks();
        self.range().map_or_else(|| given[given.len() - 1], |range| *range.end())
    }

    /// Whether the job chooses among starts of its own, and so has a survey.
    pub fn is_restarted(&self) -> bool {
        self.restarts > 1 || self.chooses_rank()
    }

    pub fn is_one_run(&self) -> bool {
        !self.is_restarted() && self.bootstrap == 0
    }
}
