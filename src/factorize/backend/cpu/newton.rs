//! Newton's method for one factor under a divergence, with the other held.
//!
//! The problem separates into one for each column of X. Each column finds the exact minimum of its
//! quadratic model over x ≥ 0, and then backtracks along that direction. Unlike the multiplicative
//! update, this does not slow down when the components are alike. The loss's file gives the
//! quadratic model of a cell.

use ndarray::Array2;

use super::gradient_parts::GradientParts;
use crate::factorize::backend::setup::Setup;
use crate::factorize::loss::{Derivatives, NewtonCell, NewtonTerm, ZeroCells};
use crate::factorize::objective::{Factors, other};
use crate::factorize::solvers::{Bpp, Budget, Column, ColumnMethod, Halt, Step, dot, eliminate};
use crate::kernels::{Real, Side, WideMatrix, for_each_block, parallel_chunks};
use crate::matrix::Matrix;

/// A column is solved when a step promises less than this share of the loss's size.
const SOLVED: f64 = 1e-18;
/// The Hessian is summed over this many cells at a time. That bounds the memory, since one feature
/// of a streamed matrix may have millions of cells.
const CELLS_AT_ONCE: usize = 16_384;

/// A cell of V in one column's problem.
struct Cell<'a> {
    /// The other factor's column, whose inner product with x is the fitted value.
    a: &'a [f64],
    /// ω·v.
    weighted_value: f64,
    weight: f64,
}

/// One column's loss around its current x, plus `linear`·x + ½·`quadratic`·x².
struct ColumnLoss<'a> {
    loss: &'a dyn Derivatives,
    /// The cells whose model has a parabola. Each comes with its "root", the first number of
    /// [`NewtonTerm::parabola`].
    cells: Vec<(NewtonCell, f64)>,
    /// For each of those cells, the other factor's column and the second number of
    /// [`NewtonTerm::parabola`].
    slopes: Vec<(&'a [f64], f64)>,
    linear: Vec<f64>,
    quadratic: Vec<f64>,
}

/// Takes one Newton step in each column of this side's factor.
pub fn solve<T: Real>(
    setup: &Setup<T>,
    loss: &dyn Derivatives,
    side: Side,
    x: &mut Factors<T>,
    halt: &Halt,
) -> Step {
    let (scaled, rank) = (setup.operands.scaled, setup.plan.rank());
    let (terms, cols, mut a) = (setup.terms(side, x), x[side].cols(), x[other(side)].cast::<f64>());
    setup.problem.smoothing.apply(&mut a);
    // `totals` is the slope that the loss would have if all cells of V were zero. Adding it to each
    // column's linear term saves looking at the zeros one by one.
    let needs_each_zero = loss.newton_needs_each_zero();
    let totals = match loss.down_divisor() {
        _ if needs_each_zero || scaled.loss.properties().zeros == ZeroCells::Infinite => None,
        None => Some(scaled.weighed(side, &a)),
        Some(_) => {
            let (mut down, x) = (WideMatrix::zeros_like(&x[side]), &x[side]);
            GradientParts { operands: setup.operands, loss, side, a: &a.cast(), x }
                .down(&mut down, false);
            Some(down.cast())
        }
    };
    let (a, (weighted_v, weights)) = (a.to_vec::<f64>(1.0, false), scaled.by_lines(side));
    let budget = Budget { tolerance: 0.0, max_iterations: u64::MAX, halt: *halt };
    let floor = scaled.loss.floor();
    // Returns the column `col` after its step, or `None` if it is at its minimum already. The
    // column's cells are this `row` of `v`.
    let stepped = |x: &WideMatrix<T>, col: usize, v: &Matrix, row: usize| {
        let [mut linear, quadratic] = terms.column(col);
        if let Some(totals) = &totals {
            (0..rank).for_each(|k| linear[k] += totals.get(k, col));
        }
        let mut column = Vec::from_iter((0..rank).map(|k| x.get(k, col)));
        let mut column_loss =
            ColumnLoss { loss, cells: Vec::new(), slopes: Vec::new(), linear, quadratic };
        let add = |(at, value): (usize, f64)| {
            if value > 0.0 || needs_each_zero {
                let weight = weights.map_or(1.0, |weights| weights.get(col, at));
                let cell = Cell {
                    a: &a[at * rank..][..rank],
                    weighted_value: value / scaled.v.unit,
                    weight,
                };
                column_loss.add(cell, &column, floor);
            }
        };
        match v {
            Matrix::Dense(v) if !needs_each_zero => v.row(row).enumerate().for_each(add),
            Matrix::Sparse(v) if !needs_each_zero => v.row(row).for_each(add),
            _ => counted(v, weights, row).for_each(add),
        }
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

/// The index and the value of each cell that counts in a row of `v`, zeros included.
fn counted(v: &Matrix, weights: Option<&Matrix>, row: usize) -> impl Iterator<Item = (usize, f64)> {
    let places: Vec<usize> = match weights {
        None => (0..v.shape().1).collect(),
        Some(Matrix::Sparse(weights)) => weights.row(row).map(|(at, _)| at).collect(),
        Some(weights) => (0..v.shape().1).filter(|&at| weights.get(row, at) > 0.0).collect(),
    };
    places.into_iter().map(move |at| (at, v.get(row, at)))
}

impl<'a> ColumnLoss<'a> {
    fn add(&mut self, Cell { a, weighted_value, weight }: Cell<'a>, x: &[f64], floor: f64) {
        let cell = NewtonCell { weighted_value, weight, y: dot(a, x).max(floor) };
        let NewtonTerm { parabola, line } = self.loss.newton_term(cell);
        if let Some(slope) = line {
            self.linear.iter_mut().zip(a).for_each(|(linear, a)| *linear += slope * a);
        }
        if let Some((root, slope)) = parabola {
            self.cells.push((cell, root));
            self.slopes.push((a, slope));
        }
    }

    /// Takes one Newton step. A second would gain less than updating the other factor does. Returns
    /// false if `x` is at the minimum already.
    #[inline(never)]
    fn step(&self, x: &mut [f64], is_free: &dyn Fn(usize) -> bool, budget: &Budget) -> bool {
        let (g, mut q) = self.derivatives(x);
        let c = q.dot(&ndarray::aview1(x)).iter().zip(&g).map(|(qx, g)| qx - g).collect();
        let (mut method, mut model) = (Bpp::default(), [Column { c, x: x.to_vec() }]);
        eliminate(&mut q, &mut model, is_free);
        method.prepare(&q);
        method.solve_columns(&q, &mut model, budget);

        let d = Vec::from_iter(
            (0..x.len()).map(|k| if is_free(k) { model[0].x[k] - x[k] } else { 0.0 }),
        );
        let (slope, size) =
            (dot(&g, &d), self.cells.iter().map(|(_, root)| root * root).sum::<f64>());
        if -slope <= SOLVED * size {
            return false;
        }
        let rates: Vec<f64> = self
            .cells
            .iter()
            .zip(&self.slopes)
            .map(|((cell, _), (a, _))| dot(a, &d) / cell.y)
            .collect();
        let mut lengths = (0..40).map(|halvings| 0.5_f64.powi(halvings));
        let Some(length) =
            lengths.find(|&length| self.change(x, &d, &rates, length) <= 1e-4 * length * slope)
        else {
            return false;
        };
        x.iter_mut().zip(&d).for_each(|(x, d)| *x = (*x + length * d).max(0.0));
        true
    }

    /// The gradient and the Hessian at `x`.
    fn derivatives(&self, x: &[f64]) -> (Vec<f64>, Array2<f64>) {
        let rank = x.len();
        // With a row √curvature·[a, slope/curvature] for each cell, one product gives both.
        let mut sums = Array2::zeros((rank + 1, rank + 1));
        for (cells, slopes) in
            self.cells.chunks(CELLS_AT_ONCE).zip(self.slopes.chunks(CELLS_AT_ONCE))
        {
            let mut rows = Vec::with_capacity(cells.len() * (rank + 1));
            for (&(cell, root), &(a, slope)) in cells.iter().zip(slopes) {
                let scale = root / cell.y;
                rows.extend(a.iter().map(|a| scale * a));
                rows.push(slope);
            }
            let rows =
                Array2::from_shape_vec((cells.len(), rank + 1), rows).expect("a row for each cell");
            sums += &rows.t().dot(&rows);
        }
        let g = (0..rank).map(|k| sums[[k, rank]] + self.linear[k] + self.quadratic[k] * x[k]);
        let hessian = |(k, l)| sums[[k, l]] + if k == l { self.quadratic[k] } else { 0.0 };
        (g.collect(), Array2::from_shape_fn((rank, rank), hessian))
    }

    /// Returns f(x + `length`·d) − f(x), in a form that keeps its digits however small it is.
    /// `rates` holds the relative change of each cell's fitted value for a `length` of 1.
    fn change(&self, x: &[f64], d: &[f64], rates: &[f64], length: f64) -> f64 {
        let term = |k: usize| {
            length * d[k] * (self.linear[k] + self.quadratic[k] * (x[k] + 0.5 * length * d[k]))
        };
        self.loss.sum_of_changes((0..x.len()).map(term).sum(), &self.cells, rates, length)
    }
}
