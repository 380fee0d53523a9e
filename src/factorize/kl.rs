//! The generalised Kullback-Leibler divergence, Σ v·ln(v/y) − v + y for Y = WSH, minimised by the
//! multiplicative update of Lee and Seung 2001: Chen's report (II.3), whose last denominator sums
//! H over its columns.

use ndarray::Array2;

use super::halt::Halt;
use super::method::Step;
use super::model::{Measures, Model, sparseness};
use super::nnls::mu::multiplied;
use super::pair::{Factors, Pair, other};
use super::problem::Problem;
use super::state::residual_from;
use crate::kernels::{Line, Operand, Panels, RatioSums, Real, Side, for_panels, gram, sum_panels};

pub struct Kl<'a, T> {
    operand: &'a Operand<'a, T>,
    problem: Problem,
    x: Factors<T>,
}

/// The two parts of one factor's gradient, `totals` − `numerator`, where A is the other factor,
/// smoothed.
struct Gradient<T> {
    /// A·(V ./ Y).
    numerator: Panels<T>,
    /// The sum of each row of A.
    totals: Vec<f64>,
    sums: RatioSums,
}

impl<'a, T: Real> Kl<'a, T> {
    pub fn new(operand: &'a Operand<'a, T>, problem: Problem, x: Factors<T>) -> Self {
        Self { operand, problem, x }
    }

    fn gradient(&self, side: Side) -> Gradient<T> {
        let mut a = self.x[other(side)].clone();
        self.problem.smoothing.apply(&mut a);
        let mut numerator = Panels::zeros_like(&self.x[side]);
        let sums = self.operand.ratio_product(side, &a, &self.x[side], &mut numerator);
        Gradient { numerator, totals: a.row_sums(|line| line), sums }
    }
}

impl<T: Real> Model<T> for Kl<'_, T> {
    fn step(&mut self, _: &Halt) -> Step {
        let mut updates = 0;
        for side in self.problem.free_sides() {
            let Gradient { numerator, totals, .. } = self.gradient(side);
            for_panels!([&mut self.x[side]], numerator.cols(), 16 * totals.len(), |panel, [x]| {
                for ((x, &numerator), &total) in
                    x.iter_mut().zip(numerator.panel(panel)).zip(&totals)
                {
                    *x = multiplied(*x, numerator, Line::splat(T::of(total)));
                }
                []
            });
            updates += 1;
        }
        Step::inner(updates)
    }

    fn measure(&self) -> Measures {
        let (v, units) = (self.operand.v, self.problem.units);
        let (mut gradient_norm, mut divergence, mut overlap) = (0.0_f64, 0.0, 0.0);
        for side in self.problem.free_sides() {
            let (x, Gradient { numerator, totals, sums }) = (&self.x[side], self.gradient(side));
            let [squares] = sum_panels!(x.cols(), 16 * totals.len(), |panel| {
                let mut squares = Line::zero();
                for ((&x, &numerator), &total) in
                    x.panel(panel).iter().zip(numerator.panel(panel)).zip(&totals)
                {
                    squares += (-numerator + T::of(total)).projected_at(x).squared();
                }
                [squares.sum()]
            });
            gradient_norm = gradient_norm.hypot(squares.sqrt() * units.factor[other(side)]);
            let fitted: f64 = x.row_sums(|line| line).iter().zip(totals).map(|(x, a)| x * a).sum();
            (divergence, overlap) = (sums.log_ratio - v.sum + fitted, sums.overlap);
        }
        // Rounding can take an exact fit below zero.
        let divergence = if divergence < 0.0 { 0.0 } else { divergence };
        let gram = Pair::from_fn(|side| gram(&self.x[side]));
        let residual_squared = residual_from(v, self.problem.smoothing, &self.x, &gram, overlap);
        Measures {
            objective: divergence * units.v,
            projected_gradient_norm: gradient_norm,
            relative_error: (residual_squared / v.norm_squared).sqrt(),
            misfit: (2.0 * divergence / v.sum).sqrt(),
            sparseness: Pair::from_fn(|side| sparseness(&self.x[side], &gram[side])),
        }
    }

    fn factors(&self) -> &Factors<T> {
        &self.x
    }

    fn finish(self: Box<Self>) -> (Factors<T>, Pair<Array2<f64>>) {
        let gram = Pair::from_fn(|side| gram(&self.x[side]));
        (self.x, gram)
    }
}
