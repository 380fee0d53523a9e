//! The active-set method of Lawson and Hanson; Chen's report, section III-C; Chu et al., 3.1.3.
//!
//! Each column begins from the passive set of its current value. The three forms take the same
//! steps, and differ in how they solve the least squares problem on the passive set.

use ndarray::Array2;

use super::Budget;
use super::cholesky::Cholesky;
use super::columns::{Column, ColumnMethod, dot, row};

/// A gradient entry counts as rounding noise if it is below this share of the terms that it is the
/// difference of.
pub(super) const ROUNDING: f64 = 1e-13;

/// A search for the passive set of one column's solution.
pub(super) trait Pivoting {
    fn passive(&self) -> &[bool];

    /// Updates the passive set, given the unconstrained minimiser `z` on the current one. Returns
    /// true when the column is solved.
    fn exchange(&mut self, q: &Array2<f64>, column: &mut Column, z: &[f64]) -> bool;
}

/// A cap that is far above the exchanges that Lawson-Hanson needs. Only rounding can make the
/// method cycle and reach it.
fn most_exchanges(rank: usize) -> usize {
    100 + 10 * rank
}

/// −(Qx − c) at `index`, if that is positive beyond rounding.
pub(super) fn descent(q: &Array2<f64>, c: &[f64], x: &[f64], index: usize) -> Option<f64> {
    let fitted = dot(row(q, index), x);
    Some(c[index] - fitted).filter(|&descent| descent > ROUNDING * (c[index].abs() + fitted.abs()))
}

/// Runs the columns' searches side by side, with one factorization for each distinct passive set.
///
/// On an ill-conditioned Q, block pivoting can need exponentially many single exchanges. A column
/// that is still open after [`most_exchanges`] is finished by Lawson-Hanson, which always descends.
pub(super) fn solve_in_groups<P: Pivoting>(
    q: &Array2<f64>,
    columns: &mut [Column],
    budget: &Budget,
    start: impl Fn(&Column) -> P,
) -> u64 {
    let (mut factor, mut z) = (Cholesky::new(q.nrows()), vec![0.0; q.nrows()]);
    let mut open: Vec<(P, &mut Column)> =
        columns.iter_mut().map(|column| (start(column), column)).collect();
    let (mut factored, mut iterations) = (Vec::new(), 0);
    for _ in 0..most_exchanges(q.nrows()) {
        open.sort_by(|a, b| a.0.passive().cmp(b.0.passive()));
        open.retain_mut(|(search, column)| {
            if search.passive() != factored {
                if budget.halt.requested() {
                    return false;
                }
                search.passive().clone_into(&mut factored);
                factor.factorize(q, |index| factored[index]);
            }
            iterations += 1;
            factor.solve(&column.c, &mut z);
            !search.exchange(q, column, &z)
        });
        if open.is_empty() {
            break;
        }
    }
    let finish =
        |(_, column)| ActiveSet::Updated.solve_columns(q, std::slice::from_mut(column), budget);
    iterations + open.into_iter().map(finish).sum::<u64>()
}

struct LawsonHanson {
    passive: Vec<bool>,
    /// The variable that has just been freed.
    entered: Option<usize>,
    /// Variables that came out nonpositive as soon as they were freed, which only rounding can
    /// cause. They are not tried again until x has moved.
    refused: Vec<usize>,
}

impl LawsonHanson {
    fn new(column: &Column) -> Self {
        Self {
            passive: column.x.iter().map(|&x| x > 0.0).collect(),
            entered: None,
            refused: Vec::new(),
        }
    }

    /// Moves x towards z until a passive variable reaches zero. Returns false, without moving, if
    /// none would.
    fn stop_at_bound(&mut self, x: &mut [f64], z: &[f64]) -> bool {
        let blocking = (0..x.len()).filter(|&i| self.passive[i] && z[i] <= 0.0);
        let shares = blocking.map(|i| (x[i] / (x[i] - z[i]), i));
        let Some((share, first)) = shares.min_by(|a, b| a.0.total_cmp(&b.0)) else { return false };
        for i in 0..x.len() {
            x[i] = if i == first { 0.0 } else { (x[i] + share * (z[i] - x[i])).max(0.0) };
            self.passive[i] = x[i] > 0.0;
        }
        true
    }
}

impl Pivoting for LawsonHanson {
    fn passive(&self) -> &[bool] {
        &self.passive
    }

    fn exchange(&mut self, q: &Array2<f64>, Column { c, x }: &mut Column, z: &[f64]) -> bool {
        if let Some(entered) = self.entered.take().filter(|&entered| z[entered] <= 0.0) {
            self.passive[entered] = false;
            self.refused.push(entered);
        } else if self.stop_at_bound(x, z) {
            return false;
        } else {
            x.copy_from_slice(z);
            self.refused.clear();
        }
        // Free the variable along which the objective falls fastest.
        let candidates = (0..x.len()).filter(|i| !self.passive[*i] && !self.refused.contains(i));
        let slopes = candidates.filter_map(|i| Some((descent(q, c, x, i)?, i)));
        self.entered = slopes.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, steepest)| steepest);
        self.entered.inspect(|&entered| self.passive[entered] = true).is_none()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum ActiveSet {
    /// Factorizes afresh at every step of every column.
    Plain,
    /// Columns of a chunk that have the same passive set share a factorization.
    Grouped,
    /// Updates one factorization as variables enter and leave.
    Updated,
}

impl ColumnMethod for ActiveSet {
    fn solve_columns(&self, q: &Array2<f64>, columns: &mut [Column], budget: &Budget) -> u64 {
        if *self == Self::Grouped {
            return solve_in_groups(q, columns, budget, LawsonHanson::new);
        }
        let (mut factor, mut z) = (Cholesky::new(q.nrows()), vec![0.0; q.nrows()]);
        let mut iterations = 0;
        for column in columns {
            let mut search = LawsonHanson::new(column);
            for step in (0..most_exchanges(q.nrows())).take_while(|_| !budget.halt.requested()) {
                if *self == Self::Plain || step == 0 {
                    factor.factorize(q, |index| search.passive[index]);
                } else {
                    update(&mut factor, q, &search.passive);
                }
                iterations += 1;
                factor.solve(&column.c, &mut z);
                if search.exchange(q, column, &z) {
                    break;
                }
            }
        }
        iterations
    }
}

/// Changes the factorization so that it covers the `passive` variables.
fn update(factor: &mut Cholesky, q: &Array2<f64>, passive: &[bool]) {
    while let Some(position) = factor.members().iter().rposition(|&member| !passive[member]) {
        factor.remove(position);
    }
    for index in (0..passive.len()).filter(|&index| passive[index]) {
        if !factor.members().contains(&index) {
            factor.add(q, index);
        }
    }
}
