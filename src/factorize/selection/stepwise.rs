//! Finds the subset of parts with the least sum of loss and cost, by backward elimination and then
//! by exchanges.
//!
//! The least-squares approximation proposes each move and solves for the usages. The true loss
//! decides whether the move is made.

use super::sample::Sample;
use crate::factorize::solvers::{Bpp, Budget, Cholesky, Column, ColumnMethod, Halt, dot};

/// Each round of exchanges tries this many of the parts that are not in the subset, the most
/// promising first.
const CANDIDATES: usize = 5;
const MOST_EXCHANGES: usize = 20;

#[derive(Clone)]
struct Subset {
    /// The Cholesky factor of Q, restricted to the parts in the subset.
    factor: Cholesky,
    x: Vec<f64>,
    /// The loss plus the costs of the parts, in nats.
    total: f64,
}

struct Search<'a> {
    sample: &'a Sample,
    costs: &'a [f64],
    /// The amount of loss that equals one nat.
    nat: f64,
}

/// Returns the sample's usages, with zeros for the parts that are not selected. `costs` holds each
/// part's cost in nats.
#[inline(never)]
pub fn stepwise(sample: &Sample, costs: &[f64]) -> Vec<f64> {
    let (mut method, mut all) =
        (Bpp::default(), [Column { c: sample.c.clone(), x: vec![0.0; costs.len()] }]);
    if !sample.c.iter().any(|&c| c > 0.0) {
        return all[0].x.clone();
    }
    let halt = Halt { cancel: &Default::default(), deadline: None };
    method.prepare(&sample.q);
    method.solve_columns(
        &sample.q,
        &mut all,
        &Budget { tolerance: 0.0, max_iterations: u64::MAX, halt },
    );
    let [Column { x, .. }] = all;

    let search = Search { sample, costs, nat: sample.dispersion(&x) };
    let mut factor = Cholesky::new(costs.len());
    factor.factorize(&sample.q, |k| x[k] > 0.0);
    let mut best = search.eliminated(search.solved(factor), None);
    for _ in 0..MOST_EXCHANGES {
        let Some(better) = search.exchanged(&best) else { break };
        best = better;
    }
    best.x
}

impl Search<'_> {
    /// Solves for the usages of the parts in `factor`. A part whose usage would be negative is
    /// dropped, the most negative first.
    fn solved(&self, mut factor: Cholesky) -> Subset {
        let (Sample { q, c, .. }, mut x) = (self.sample, vec![0.0; self.costs.len()]);
        loop {
            factor.solve(c, &mut x);
            let sizes = factor.members().iter().map(|&k| x[k] * q[[k, k]].sqrt()).enumerate();
            match sizes.min_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((position, size)) if size <= 0.0 => factor.remove(position),
                _ => break,
            }
        }
        let cost: f64 = factor.members().iter().map(|&k| self.costs[k]).sum();
        Subset { total: self.sample.loss(&x) / self.nat + cost, factor, x }
    }

    /// Drops parts for as long as that lowers the total, but never the part `kept` or the last one.
    fn eliminated(&self, mut subset: Subset, kept: Option<usize>) -> Subset {
        while subset.factor.members().len() > 1 {
            let members = subset.factor.members().iter().zip(subset.factor.inverse_diagonal());
            // Wald's statistic gives the rise in the least-squares loss if a part is dropped.
            let saving = |(&k, variance): (&usize, f64)| {
                if kept == Some(k) {
                    0.0
                } else {
                    self.costs[k] - 0.5 * subset.x[k].powi(2) / variance / self.nat
                }
            };
            let mut savings =
                Vec::from_iter(members.map(saving).enumerate().filter(|(_, saving)| *saving > 0.0));
            savings.sort_by(|a, b| b.1.total_cmp(&a.1));
            let without = |(position, _)| {
                let mut factor = subset.factor.clone();
                factor.remove(position);
                self.solved(factor)
            };
            let Some(fewer) =
                savings.into_iter().map(without).find(|fewer| fewer.total < subset.total)
            else {
                break;
            };
            subset = fewer;
        }
        subset
    }

    /// Tries adding one part and dropping those that it makes unnecessary. Returns the best such
    /// subset, or `None` if none is better than this one.
    fn exchanged(&self, subset: &Subset) -> Option<Subset> {
        let Sample { q, c, .. } = self.sample;
        let mut factor = subset.factor.clone();
        let mut gains = Vec::new();
        for k in (0..c.len()).filter(|&k| subset.x[k] == 0.0) {
            let pull = c[k] - dot(q.row(k).as_slice().expect("Q is by rows"), &subset.x);
            if pull > 0.0 && factor.add(q, k) {
                let last = subset.factor.members().len();
                gains.push((k, 0.5 * (pull / factor.pivot(last)).powi(2) / self.nat));
                factor.remove(last);
            }
        }
        gains.sort_by(|a, b| b.1.total_cmp(&a.1));
        let with = |(k, _)| {
            let mut factor = subset.factor.clone();
            factor.add(q, k);
            self.eliminated(self.solved(factor), Some(k))
        };
        let best = gains
            .into_iter()
            .take(CANDIDATES)
            .map(with)
            .min_by(|a, b| a.total.total_cmp(&b.total))?;
        (best.total < subset.total - 1e-6).then_some(best)
    }
}
