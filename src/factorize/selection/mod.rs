//! Which of the fixed parts each sample needs.
//!
//! A part stays if it raises the sample's log-likelihood by more than it costs. At first all cost the
//! same. Then each costs the log odds against it among the other samples, as an empirical prior.

mod sample;
mod stepwise;

use std::sync::atomic::{AtomicBool, Ordering};

use self::sample::Sample;
use self::stepwise::stepwise;
use super::noise::{Cells, Noise, Product};
use super::objective::{Pins, other};
use crate::kernels::{Side, WideMatrix};
use crate::stop::Checker;

/// What a part costs, in nats, for its one free number; and with no other sample to go by.
const OCCAM: f64 = 2.0;
const FIRST_COST: f64 = 3.0;
/// That first guess counts as so many samples.
const PRIOR_SAMPLES: f64 = 2.0;

pub struct Selection<'a> {
    pub cells: Cells<'a>,
    pub noise: Noise,
    /// The fit with all the parts.
    pub product: Product,
    /// The samples' side.
    pub usages: Side,
    /// Only the first so many parts cost anything.
    pub count: usize,
    pub pins: &'a Pins,
}

impl Selection<'_> {
    /// A row for each part, with zeros where it is not needed. `None` if it is cancelled.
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

    /// `cost` takes a part and a sample.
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
