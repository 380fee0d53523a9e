//! Newton's method for one factor under a divergence, with the other held.
//!
//! The problem falls apart into one for each column of X. Each takes the exact minimum of its
//! quadratic model over x ≥ 0, and backtracks. Unlike the multiplicative update, that does not slow
//! down when the components are alike. Itakura-Saito is not convex, so it takes its expected Hessian.

use ndarray::Array2;

use super::setup::Setup;
use crate::factorize::problem::{Factors, other};
use crate::factorize::settings::{Loss, Settings};
use crate::factorize::solvers::{Bpp, Budget, Column, ColumnMethod, Halt, Step, dot};
use crate::kernels::{LANES, Line, Real, Side, panel_pass};
use crate::matrix::Matrix;

const MOST_STEPS: u64 = 8;
/// A whole step that changes no fitted value by more than this share was as good as its model.
const SMALL_CHANGE: f64 = 0.1;
/// A column is solved when a step promises less than this share of the loss's size.
const SOLVED: f64 = 1e-18;

/// A cell of V that is above zero and counts.
struct Cell<'a> {
    /// The other factor's column.
    a: &'a [f64],
    weighted_value: f64,
    weight: f64,
}

/// One column's loss, plus `linear`·x + ½·`quadratic`·x².
struct ColumnLoss<'a> {
    loss: Loss,
    cells: Vec<Cell<'a>>,
    linear: Vec<f64>,
    quadratic: Vec<f64>,
}

pub fn solve<T: Real>(setup: &Setup<T>, side: Side, x: &mut Factors<T>, halt: &Halt) -> Step {
    let (scaled, &Settings { loss, rank, .. }) = (setup.operands.scaled, setup.settings);
    let (terms, cols, mut a) = (setup.terms(side, x), x[side].cols(), x[other(side)].cast::<f64>());
    setup.problem.smoothing.apply(&mut a);
    // Under KL, Σ ω·y is linear in x, so that V's zeros need no visit.
    let totals = (loss == Loss::Kl).then(|| scaled.weighed(side, &a));
    let (a, (weighted_v, weights)) = (a.to_vec::<f64>(1.0, false), scaled.by_lines(side, loss));
    let budget = Budget { tolerance: 0.0, max_iterations: u64::MAX, halt: *halt };
    let cost = 10 * rank * rank * (rank + weighted_v.values().len() / cols);
    let [steps] = panel_pass([&mut x[side]], cols, cost, |panel, [x]| {
        let mut steps = 0;
        for (lane, col) in
            (panel * LANES..cols).take(LANES).enumerate().take_while(|_| !halt.requested())
        {
            let of =
                |lines: &[Line<T>]| Vec::from_iter(lines.iter().map(|line| line.0[lane].wide()));
            let cell = |(at, value): (usize, f64)| {
                (value > 0.0).then(|| Cell {
                    a: &a[at * rank..][..rank],
                    weighted_value: value / scaled.v.unit,
                    weight: weights.map_or(1.0, |weights| weights.get(col, at)),
                })
            };
            let cells = match weighted_v {
                Matrix::Dense(v) => v.row(col).enumerate().filter_map(cell).collect(),
                Matrix::Sparse(v) => v.row(col).filter_map(cell).collect(),
            };
            let (mut linear, quadratic) =
                (of(terms.panel(panel).linear), of(terms.panel(panel).quadratic));
            if let Some(totals) = &totals {
                (0..rank).for_each(|k| linear[k] += totals.get(k, col));
            }
            let mut column = of(x);
            steps += ColumnLoss { loss, cells, linear, quadratic }.minimise(&mut column, &budget);
            x.iter_mut().zip(column).for_each(|(x, value)| x.0[lane] = T::of(value));
        }
        [steps as f64]
    });
    Step {
        solved: steps == 0.0 && !halt.requested(),
        ..Step::inner((steps as u64).div_ceil(cols as u64))
    }
}

impl ColumnLoss<'_> {
    /// Returns the number of steps, which is zero at the minimum.
    #[inline(never)]
    fn minimise(&self, x: &mut [f64], budget: &Budget) -> u64 {
        let size =
            |cell: &Cell| if self.loss == Loss::Kl { cell.weighted_value } else { cell.weight };
        let (size, floor) = (self.cells.iter().map(size).sum::<f64>(), self.loss.floor());
        for step in 0..MOST_STEPS {
            let y: Vec<f64> = self.cells.iter().map(|cell| dot(cell.a, x).max(floor)).collect();
            let (g, q) = self.derivatives(x, &y);
            let c = q.dot(&ndarray::aview1(x)).iter().zip(&g).map(|(qx, g)| qx - g).collect();
            let (mut method, mut model) = (Bpp::default(), [Column { c, x: x.to_vec() }]);
            method.prepare(&q);
            method.solve_columns(&q, &mut model, budget);

            let d: Vec<f64> = model[0].x.iter().zip(&*x).map(|(to, from)| to - from).collect();
            let rates: Vec<f64> =
                self.cells.iter().zip(&y).map(|(cell, y)| dot(cell.a, &d) / y).collect();
            let slope = dot(&g, &d);
            let mut lengths = (0..40)
                .map(|halvings| 0.5_f64.powi(halvings))
                .take_while(|_| -slope > SOLVED * size);
            let Some(length) = lengths
                .find(|&length| self.change(x, &d, &y, &rates, length) <= 1e-4 * length * slope)
            else {
                return step;
            };
            x.iter_mut().zip(&d).for_each(|(x, d)| *x = (*x + length * d).max(0.0));
            if length == 1.0 && rates.iter().all(|rate| rate.abs() < SMALL_CHANGE) {
                return step + 1;
            }
        }
        MOST_STEPS
    }

    /// The gradient and the Hessian at `x`, where the fitted values are `y`.
    fn derivatives(&self, x: &[f64], y: &[f64]) -> (Vec<f64>, Array2<f64>) {
        let rank = x.len();
        let mut g = Vec::from_iter((0..rank).map(|k| self.linear[k] + self.quadratic[k] * x[k]));
        let mut lower = vec![0.0; rank * rank];
        for (&Cell { a, weighted_value, weight }, &y) in self.cells.iter().zip(y) {
            let (slope, curvature) = match self.loss {
                Loss::Kl => (-weighted_value / y, weighted_value / (y * y)),
                _ => ((weight - weighted_value / y) / y, weight / (y * y)),
            };
            for (k, row) in lower.chunks_exact_mut(rank).enumerate() {
                g[k] += slope * a[k];
                let weight = curvature * a[k];
                row[..=k].iter_mut().zip(a).for_each(|(entry, a)| *entry += weight * a);
            }
        }
        (0..rank).for_each(|k| lower[k * rank + k] += self.quadratic[k]);
        (g, Array2::from_shape_fn((rank, rank), |(k, l)| lower[k.max(l) * rank + k.min(l)]))
    }

    /// f(x + `length`·d) − f(x), in a form that keeps its digits however small it is.
    fn change(&self, x: &[f64], d: &[f64], y: &[f64], rates: &[f64], length: f64) -> f64 {
        let term = |k: usize| {
            length * d[k] * (self.linear[k] + self.quadratic[k] * (x[k] + 0.5 * length * d[k]))
        };
        let cell = |((cell, y), rate): ((&Cell, &f64), &f64)| match (length * rate, self.loss) {
            // From close to zero, Newton's method can only double its way back.
            (..-0.99, _) => f64::INFINITY,
            (rise, Loss::Kl) => -cell.weighted_value * rise.ln_1p(),
            (rise, _) => cell.weight * rise.ln_1p() - cell.weighted_value / y * rise / (1.0 + rise),
        };
        (0..x.len()).map(term).chain(self.cells.iter().zip(y).zip(rates).map(cell)).sum()
    }
}
