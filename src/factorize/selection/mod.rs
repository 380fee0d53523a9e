//! Which of the fixed parts each sample needs.
//!
//! Each part that a sample uses has a cost in nats, and stays only if it raises the sample's
//! log-likelihood by more than that. In a first pass all parts have the same cost. In a second, a
//! part's cost includes the log odds against it among the other samples, as an empirical prior.

mod sample;
mod stepwise;

use std::sync::atomic::{AtomicBool, Ordering};

use self::sample::Sample;
use self::stepwise::stepwise;
use super::noise::{Cells, Noise, Product};
use super::objective::{Pins, other};
use crate::kernels::{Side, WideMatrix};
use crate::stop::Checker;

/// The cost in nats of the one free parameter that a part adds. The second pass adds the log odds
/// to it.
const OCCAM: f64 = 2.0;
/// The cost in nats of every part in the first pass, when there are no other samples to go by.
const FIRST_COST: f64 = 3.0;
/// When the odds of a part are estimated, those that [`FIRST_COST`] implies count as much as this
/// many samples.
const PRIOR_SAMPLES: f64 = 2.0;

pub struct Selection<'a> {
    pub cells: Cells<'a>,
    pub noise: Noise,
    /// The fit with all the parts.
    pub product: Product,
    /// The factor that holds the usages, and so has a line for each sample.
    pub usages: Side,
    /// The number of fixed parts, which come first. The other parts are learned and have no cost.
    pub count: usize,
    pub pins: &'a Pins,
}

impl Selection<'_> {
    /// Returns the usages, with a row for each part and zeros where a sample does not need it.
    /// `None` if the selection is cancelled.
    pub fn usages(&self, cancel: &AtomicBool) -> Option<WideMatrix<f64>> {
        let first = self.pass(cancel, |_, _| FIRST_COST)?;
        let tally = |counts: &dyn Fn(usize, usize) -> bool| {
            Vec::from_iter(
                (0..self.count)
                    .map(|k| (0..first.cols()).filter(|&sample| counts(k, sample)).count() as f64),
            )
        };
        let has = |k, sample| first.get(k, sample) > 0.0;
        let is_used = Vec::from_iter(
            (0..first.cols()).map(|sample| (0..first.rows()).any(|k| has(k, sample))),
        );
        let (present, possible) = (
            tally(&has),
            tally(&|k, sample| is_used[sample] && self.pins.allows(self.usages, k, sample)),
        );
        let guess = (1.0 + (FIRST_COST - OCCAM).exp()).recip();
        self.pass(cancel, |k, sample| {
            let others = (
                present[k] - f64::from(has(k, sample)),
                (possible[k] - 1.0).max(present[k] - f64::from(has(k, sample))),
            );
            let share = (others.0 + PRIOR_SAMPLES * guess) / (others.1 + PRIOR_SAMPLES);
            (OCCAM + ((1.0 - share) / share).ln()).max(0.0)
        })
    }

    /// Selects the parts of every sample once. `cost` is called with a part and a sample, and
    /// returns nats.
    fn pass(
        &self,
        cancel: &AtomicBool,
        cost: impl Fn(usize, usize) -> f64 + Sync,
    ) -> Option<WideMatrix<f64>> {
        let (samples, rank) = self.product.0[self.usages].dim();
        let work = 20 * rank * rank * (self.product.0[other(self.usages)].nrows() + rank);
        let checker = Checker::current();
        let usages = WideMatrix::from_columns((rank, samples), work, |at| {
            checker.check();
            if cancel.load(Ordering::Relaxed) {
                return Vec::new();
            }
            let parts = Vec::from_iter((0..rank).filter(|&k| self.pins.allows(self.usages, k, at)));
            let costs = Vec::from_iter(
                parts.iter().map(|&k| if k < self.count { cost(k, at) } else { 0.0 }),
            );
            let sample =
                Sample::new(self.cells, &self.noise, &self.product, self.usages, at, &parts);
            parts.into_iter().zip(stepwise(&sample, &costs)).collect()
        });
        (!cancel.load(Ordering::Relaxed)).then_some(usages)
    }
}
