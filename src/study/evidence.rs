//! Compares ranks by their loss on held-out cells.
//!
//! The loss varies far more between cells than between fits. So two ranks are compared cell by
//! cell, as in a paired test, and the standard error is that of the differences.

use std::collections::BTreeMap;

use super::holdout::HeldOut;
use super::rounds::Trial;
use crate::factorize::{Cell, Noise, Product, mean};

/// The cells' losses are summed in this many groups, to save memory. The variance of the total can
/// be estimated from the groups' sums as well as from the cells.
const GROUPS: usize = 1024;
/// A difference below this share of the loss of predicting a constant shows only how far the fits
/// have converged.
const NEGLIGIBLE: f64 = 1e-8;
/// A rank is beaten by another whose loss is lower by this many standard errors.
const SIGNIFICANT: f64 = 2.0;
/// The share of the cells that count as the worst. If they hold much of the loss, there are
/// outliers.
const WORST_CELLS: f64 = 0.005;

/// One fit's losses on one fold.
struct Losses {
    run: usize,
    groups: Vec<f64>,
    total: f64,
    in_worst_cells: f64,
}

/// How much more loss one rank has than another, on the folds that both have.
#[derive(Clone, Copy)]
pub struct Excess {
    pub mean: f64,
    pub standard_error: f64,
    /// A difference of up to this size is no reason to prefer either rank, even if it is certain.
    negligible: f64,
    /// The other rank's loss.
    of: f64,
}

impl Excess {
    /// Whether the excess is more than negligible, by this many standard errors.
    pub fn is_beyond(self, standard_errors: f64) -> bool {
        self.mean > standard_errors * self.standard_error + self.negligible
    }

    /// Whether the excess, given one more standard error, is above this `share` of the other rank's
    /// loss.
    pub fn may_be(self, share: f64) -> bool {
        self.mean + self.standard_error > share * self.of + self.negligible
    }
}

/// The losses on one fold of two trivial predictions: the mean (`constant`), and zero (`nothing`).
/// Under a divergence zero has an infinite loss, so the mean stands in for it.
#[derive(Clone, Copy)]
struct Baseline {
    constant: f64,
    nothing: f64,
}

/// The held-out losses of all the trials so far.
#[derive(Default)]
pub struct Evidence {
    /// By rank, and then by fold.
    by_rank: BTreeMap<usize, BTreeMap<usize, Losses>>,
    baselines: BTreeMap<usize, Baseline>,
    /// The share of the loss that each further component must save.
    pub price: f64,
}

impl Evidence {
    /// Measures a trial on its held-out cells. Of several trials at one rank and fold, the best is
    /// kept.
    pub fn add(
        &mut self,
        Trial { rank, fold, .. }: Trial,
        run: usize,
        held: &HeldOut,
        product: &Product,
        noise: &Noise,
    ) {
        let loss = |(cell, y): (Cell, f64)| cell.times * noise.loss_of_unseen(cell, y);
        self.baselines.entry(fold).or_insert_with(|| {
            let cells = || held.cells.iter();
            let level = mean(cells().map(|cell| cell.times * cell.weight * cell.value))
                / mean(cells().map(|cell| cell.times * cell.weight));
            let of = |y: f64| cells().map(|&cell| loss((cell, y))).sum();
            let constant = of(level);
            Baseline {
                constant,
                nothing: if noise.loss.function.is_least_squares() { of(0.0) } else { constant },
            }
        });
        let (mut cells, mut groups) =
            (Vec::from_iter(held.predicted(product).map(loss)), vec![0.0; GROUPS]);
        cells.iter().enumerate().for_each(|(at, loss)| groups[at % GROUPS] += loss);
        groups.truncate(cells.len());
        let total: f64 = groups.iter().sum();
        let rest = ((1.0 - WORST_CELLS) * cells.len() as f64).round() as usize;
        let in_worst_cells = cells.select_nth_unstable_by(rest - 1, f64::total_cmp).2.iter().sum();
        if total.is_finite() && self.losses(rank, fold).is_none_or(|earlier| total < earlier.total)
        {
            self.by_rank
                .entry(rank)
                .or_default()
                .insert(fold, Losses { run, groups, total, in_worst_cells });
        }
    }

    fn losses(&self, rank: usize, fold: usize) -> Option<&Losses> {
        self.by_rank.get(&rank)?.get(&fold)
    }

    /// The ranks that have been tried, in ascending order.
    pub fn ranks(&self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        self.by_rank.keys().copied()
    }

    /// Each fold on which this rank has been tried, with the number of its best run.
    pub fn runs(&self, rank: usize) -> impl Iterator<Item = (usize, usize)> {
        self.by_rank.get(&rank).into_iter().flatten().map(|(&fold, losses)| (fold, losses.run))
    }

    /// How much more held-out loss `rank` has than the rank `over`. `None` if they share no fold.
    pub fn excess(&self, rank: usize, over: usize) -> Option<Excess> {
        let (mut excess, mut variance) = (None, 0.0);
        for (&fold, own) in self.by_rank.get(&rank)? {
            let Some(other) = self.losses(over, fold) else { continue };
            let sum = excess.get_or_insert(Excess {
                mean: 0.0,
                standard_error: 0.0,
                negligible: 0.0,
                of: 0.0,
            });
            // The differences are divided by a common unit, so that their squares cannot overflow.
            let unit = self.baselines.values().next()?.nothing.max(f64::MIN_POSITIVE);
            let (count, difference) = (own.groups.len() as f64, own.total - other.total);
            let squares = own
                .groups
                .iter()
                .zip(&other.groups)
                .map(|(a, b)| ((a - b - difference / count) / unit).powi(2));
            variance += squares.sum::<f64>() * count / (count - 1.0).max(1.0);
            sum.mean += difference;
            sum.of += other.total;
            sum.standard_error = unit * variance.sqrt();
            sum.negligible += NEGLIGIBLE * self.baselines[&fold].constant
                + self.price * other.total * over.saturating_sub(rank) as f64;
        }
        excess
    }

    /// The rank that predicts best.
    pub fn best(&self) -> Option<usize> {
        self.ranks().reduce(|best, rank| {
            if self.excess(best, rank).is_some_and(|excess| excess.mean > 0.0) {
                rank
            } else {
                best
            }
        })
    }

    /// The lowest rank that no other beats significantly.
    pub fn suggested(&self) -> Option<usize> {
        let is_beaten = |rank| {
            self.ranks().any(|other| {
                other != rank
                    && self.excess(rank, other).is_some_and(|excess| excess.is_beyond(SIGNIFICANT))
            })
        };
        self.ranks().find(|&rank| !is_beaten(rank)).or(self.best())
    }

    /// A rank's relative held-out error, which is the square root of its loss divided by that of
    /// predicting nothing. Also returns the standard error of its difference from the best rank's.
    pub fn error(&self, rank: usize) -> Option<(f64, f64)> {
        let best = self.best()?;
        let (excess, folds) = (self.excess(rank, best)?, &self.by_rank[&best]);
        let [least, nothing] = [
            folds.values().map(|losses| losses.total).sum::<f64>(),
            folds.keys().map(|fold| self.baselines[fold].nothing).sum(),
        ];
        // The rank may have been tried on fewer folds than the best one, so its excess is scaled up
        // to all of those.
        let share = if excess.of > 0.0 { excess.of / least } else { 1.0 };
        let error = |more: f64| ((least + more / share).max(0.0) / nothing).sqrt();
        let found =
            (error(excess.mean), error(excess.mean + excess.standard_error) - error(excess.mean));
        (found.0 + found.1).is_finite().then_some(found)
    }

    /// The share of a rank's loss that lies in its few worst cells.
    pub fn concentration(&self, rank: usize) -> f64 {
        let folds = || self.by_rank.get(&rank).into_iter().flat_map(BTreeMap::values);
        mean(folds().map(|losses| losses.in_worst_cells)) / mean(folds().map(|losses| losses.total))
    }
}
