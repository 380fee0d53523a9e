//! Newton's method for one factor under a divergence, with the other held.
//!
//! The problem falls apart into one for each column of X. Each takes the exact minimum of its
//! quadratic model over x ≥ 0, and backtracks. Unlike the multiplicative update, that does not slow
//! down when the components are alike. Itakura-Saito is not convex, so it takes its expected
//! Hessian. Nor is the negative binomial: its zeros count by their tangent, which lies above them.
//! Any other β-divergence takes its expected Hessian, and for β < 1 that tangent too.

use ndarray::Array2;

use super::gradient_parts::GradientParts;
use crate::factorize::backend::setup::Setup;
use crate::factorize::objective::{Factors, other};
use crate::factorize::solvers::{Bpp, Budget, Column, ColumnMethod, Halt, Step, dot, eliminate};
use crate::factorize::spec::{Loss, Settings};
use crate::kernels::{LANES, Panels, Real, Side, Vector, for_each_block, parallel_chunks};
use crate::matrix::Matrix;

/// A column is solved when a step promises less than this share of the loss's size.
const SOLVED: f64 = 1e-18;
/// A feature of a streamed matrix may have millions.
const CELLS_AT_ONCE: usize = 16_384;

/// A cell of V that counts. Except under `beta`, it is above zero.
struct Cell<'a> {
    /// The other factor's column.
    a: &'a [f64],
    weighted_value: f64,
    weight: f64,
    /// The square root of its curvature times y².
    root: f64,
}

/// One column's loss, plus `linear`·x + ½·`quadratic`·x².
struct ColumnLoss<'a> {
    loss: Loss,
    /// The negative binomial's dispersion.
    alpha: f64,
    beta: f64,
    floor: f64,
    cells: Vec<Cell<'a>>,
    linear: Vec<f64>,
    quadratic: Vec<f64>,
}

pub fn solve<T: Real>(setup: &Setup<T>, side: Side, x: &mut Factors<T>, halt: &Halt) -> Step {
    let (scaled, &Settings { loss, rank, .. }) = (setup.operands.scaled, setup.settings);
    let (terms, cols, mut a) = (setup.terms(side, x), x[side].cols(), x[other(side)].cast::<f64>());
    setup.problem.smoothing.apply(&mut a);
    // Under KL, Σ ω·y is linear in x, so that V's zeros need no visit.
    let totals = match loss {
        Loss::Kl => Some(scaled.weighed(side, &a)),
        Loss::NegativeBinomial => {
            let (mut down, x) = (Panels::zeros_like(&x[side]), &x[side]);
            GradientParts {
                operands: setup.operands,
                settings: setup.settings,
                side,
                a: &a.cast(),
                x,
            }
            .down(&mut down, false);
            Some(down.cast())
        }
        _ => None,
    };
    let (a, (weighted_v, weights)) = (a.to_vec::<f64>(1.0, false), scaled.by_lines(side, loss));
    let budget = Budget { tolerance: 0.0, max_iterations: u64::MAX, halt: *halt };
    let (alpha, beta, floor) = (scaled.alpha, setup.settings.degree(), setup.settings.floor());
    // Of the column `col`, whose cells are this row of `v`. `None` if it is at its minimum.
    let stepped = |x: &Panels<T>, col: usize, v: &Matrix, row: usize| {
        let of = |lines: &[Vector<T>]| {
            Vec::from_iter(lines.iter().map(|line| line.0[col % LANES].wide()))
        };
        let cell = |(at, value): (usize, f64)| {
            (value > 0.0 || loss == Loss::Beta).then(|| {
                let weighted_value = value / scaled.v.unit;
                let weight = weights.map_or(1.0, |weights| weights.get(col, at));
                let root = if loss == Loss::ItakuraSaito { weight } else { weighted_value }.sqrt();
                Cell { a: &a[at * rank..][..rank], weighted_value, weight, root }
            })
        };
        let cells = match v {
            Matrix::Dense(v) if loss != Loss::Beta => {
                v.row(row).enumerate().filter_map(cell).collect()
            }
            Matrix::Sparse(v) if loss != Loss::Beta => v.row(row).filter_map(cell).collect(),
            _ => counted(v, weights, row).filter_map(cell).collect(),
        };
        let terms = terms.panel(col / LANES);
        let (mut linear, quadratic) = (of(terms.linear), of(terms.quadratic));
        if let Some(totals) = &totals {
            (0..rank).for_each(|k| linear[k] += totals.get(k, col));
        }
        let mut column = of(x.panel(col / LANES));
        let mut column_loss = ColumnLoss { loss, alpha, beta, floor, cells, linear, quadratic };
        let is_free =
            |k| setup.pinned.free[side].as_ref().is_none_or(|free| free.get(k, col) > 0.0);
        column_loss.step(&mut column, &is_free, &budget).then_some(column)
    };
    let (x, mut steps) = (&mut x[side], 0);
    let mut step_lines = |first: usize, v: &Matrix| {
        let (lines, mut columns) = (v.shape().0, vec![None; v.shape().0]);
        parallel_chunks(
            &mut columns,
            1,
            10 * rank * rank * (rank * lines + v.count()),
            |row, column| {
                column[0] = (!halt.requested()).then(|| stepped(x, first + row, v, row)).flatten();
            },
        );
        for (col, column) in (first..).zip(columns) {
            steps += u64::from(column.is_some());
            column.into_iter().flatten().enumerate().for_each(|(k, value)| x.set(k, col, value));
        }
    };
    match weighted_v {
        Matrix::Streamed(blocks) => {
            for_each_block(blocks, false, |_, lines, block| step_lines(lines.start, block))
        }
        whole => step_lines(0, whole),
    }
    Step { solved: steps == 0 && !halt.requested(), ..Step::inner(steps.div_ceil(cols as u64)) }
}

/// The place and value of each cell of a row of `v` that has a weight, zeros included.
fn counted(v: &Matrix, weights: Option<&Matrix>, row: usize) -> impl Iterator<Item = (usize, f64)> {
    let places: Vec<usize> = match weights {
        None => (0..v.shape().1).collect(),
        Some(Matrix::Sparse(weights)) => weights.row(row).map(|(at, _)| at).collect(),
        Some(weights) => (0..v.shape().1).filter(|&at| weights.get(row, at) > 0.0).collect(),
    };
    places.into_iter().map(move |at| (at, v.get(row, at)))
}

impl ColumnLoss<'_> {
    /// False at the minimum. A second step would gain less than turning to the other factor does.
    #[inline(never)]
    fn step(&mut self, x: &mut [f64], is_free: &dyn Fn(usize) -> bool, budget: &Budget) -> bool {
        if self.loss == Loss::Beta {
            self.allow_for_beta(x);
        }
        let y: Vec<f64> = self.cells.iter().map(|cell| dot(cell.a, x).max(self.floor)).collect();
        if self.loss == Loss::NegativeBinomial {
            self.allow_for_dispersion(&y);
        }
        let (g, mut q) = self.derivatives(x, &y);
        let c = q.dot(&ndarray::aview1(x)).iter().zip(&g).map(|(qx, g)| qx - g).collect();
        let (mut method, mut model) = (Bpp::default(), [Column { c, x: x.to_vec() }]);
        eliminate(&mut q, &mut model, is_free);
        method.prepare(&q);
        method.solve_columns(&q, &mut model, budget);

        let d = Vec::from_iter(
            (0..x.len()).map(|k| if is_free(k) { model[0].x[k] - x[k] } else { 0.0 }),
        );
        let (slope, size) =
            (dot(&g, &d), self.cells.iter().map(|cell| cell.root * cell.root).sum::<f64>());
        if -slope <= SOLVED * size {
            return false;
        }
        let rates: Vec<f64> =
            self.cells.iter().zip(&y).map(|(cell, y)| dot(cell.a, &d) / y).collect();
        let mut lengths = (0..40).map(|halvings| 0.5_f64.powi(halvings));
        let Some(length) =
            lengths.find(|&length| self.change(x, &d, &y, &rates, length) <= 1e-4 * length * slope)
        else {
            return false;
        };
        x.iter_mut().zip(&d).for_each(|(x, d)| *x = (*x + length * d).max(0.0));
        true
    }

    /// Leaves `linear` with the tangent of the zeros alone, and flattens the other cells.
    fn allow_for_dispersion(&mut self, y: &[f64]) {
        for (cell, y) in self.cells.iter_mut().zip(y) {
            let inflation = 1.0 + self.alpha * y;
            let slope = cell.weight / inflation;
            self.linear.iter_mut().zip(cell.a).for_each(|(linear, a)| *linear -= slope * a);
            cell.root /= inflation.sqrt();
        }
    }

    /// Sets each cell's curvature, and moves concave zeros into `linear`.
    fn allow_for_beta(&mut self, x: &[f64]) {
        self.cells.retain_mut(|cell| {
            let y = dot(cell.a, x).max(self.floor);
            let slope = cell.weight * y.powf(self.beta - 1.0);
            cell.root = (slope * y).sqrt();
            let is_concave = self.beta < 1.0 && cell.weighted_value == 0.0;
            if is_concave {
                self.linear.iter_mut().zip(cell.a).for_each(|(linear, a)| *linear += slope * a);
            }
            !is_concave
        });
    }

    /// The gradient and the Hessian at `x`, where the fitted values are `y`.
    fn derivatives(&self, x: &[f64], y: &[f64]) -> (Vec<f64>, Array2<f64>) {
        let rank = x.len();
        // With a row √curvature·[a, slope/curvature] for each cell, one product gives both.
        let mut sums = Array2::zeros((rank + 1, rank + 1));
        for (cells, y) in self.cells.chunks(CELLS_AT_ONCE).zip(y.chunks(CELLS_AT_ONCE)) {
            let mut rows = Vec::with_capacity(y.len() * (rank + 1));
            for (&Cell { a, root, weighted_value, weight }, &y) in cells.iter().zip(y) {
                let scale = root / y;
                rows.extend(a.iter().map(|a| scale * a));
                rows.push(match self.loss {
                    Loss::ItakuraSaito | Loss::Beta => root * (1.0 - weighted_value / (weight * y)),
                    Loss::NegativeBinomial => root * (weight * y / weighted_value - 1.0),
                    _ => -root,
                });
            }
            let rows =
                Array2::from_shape_vec((y.len(), rank + 1), rows).expect("a row for each cell");
            sums += &rows.t().dot(&rows);
        }
        let g = (0..rank).map(|k| sums[[k, rank]] + self.linear[k] + self.quadratic[k] * x[k]);
        let hessian = |(k, l)| sums[[k, l]] + if k == l { self.quadratic[k] } else { 0.0 };
        (g.collect(), Array2::from_shape_fn((rank, rank), hessian))
    }

    /// f(x + `length`·d) − f(x), in a form that keeps its digits however small it is.
    fn change(&self, x: &[f64], d: &[f64], y: &[f64], rates: &[f64], length: f64) -> f64 {
        let term = |k: usize| {
            length * d[k] * (self.linear[k] + self.quadratic[k] * (x[k] + 0.5 * length * d[k]))
        };
        let cell = |((cell, y), rate): ((&Cell, &f64), &f64)| match (length * rate, self.loss) {
            (rise, Loss::Beta) if cell.weighted_value == 0.0 || rise >= -0.99 => {
                let grown = |power: f64| (power * ln_1p(rise.max(-1.0))).exp_m1() / power;
                let ratio = cell.weighted_value / (cell.weight * y);
                cell.root * cell.root * (grown(self.beta) - ratio * grown(self.beta - 1.0))
            }
            // From close to zero, Newton's method can only double its way back.
            (..-0.99, _) => f64::INFINITY,
            (rise, Loss::Kl) => -cell.weighted_value * ln_1p(rise),
            (rise, Loss::NegativeBinomial) => {
                let inflated = ln_1p(rise * self.alpha * y / (1.0 + self.alpha * y));
                (cell.weighted_value + cell.weight / self.alpha) * inflated
                    - cell.weighted_value * ln_1p(rise)
            }
            (rise, _) => cell.weight * ln_1p(rise) - cell.weighted_value / y * rise / (1.0 + rise),
        };
        (0..x.len()).map(term).chain(self.cells.iter().zip(y).zip(rates).map(cell)).sum()
    }
}

/// ln(1 + t). Near a minimum most t are small, and the series is several times quicker.
fn ln_1p(t: f64) -> f64 {
    if t.abs() > 0.01 {
        return t.ln_1p();
    }
    (1..=8).rev().fold(0.0, |tail, power| t * (f64::from(power).recip() - tail))
}
