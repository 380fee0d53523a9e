//! The model for any divergence, fitted by multiplicative updates: each entry of a factor is
//! multiplied by the ratio of the two parts of its gradient, and so stays nonnegative.

use super::gradient_parts::GradientParts;
use super::iterate::Iterate;
use super::multiplicative::{Multiplicative, extrapolate};
use crate::factorize::backend::model::{Model, Result};
use crate::factorize::backend::setup::Setup;
use crate::factorize::loss::Derivatives;
use crate::factorize::objective::{Factors, Measures, Pair, other};
use crate::factorize::solvers::{Budget, FLOOR, Halt, Momentum, Step};
use crate::kernels::{
    ProductInto, Ratio, RatioSums, Real, Side, Vector, WideMatrix, sum_chunks, zip,
};

pub struct Divergence<'a, T> {
    at: Iterate<'a, T>,
    loss: &'a dyn Derivatives,
    /// Each factor's gradient is `down` − `up`, apart from the penalty.
    up: Factors<T>,
    down: Factors<T>,
    /// If updates are extrapolated, each factor as it was after its last update and before the
    /// extrapolation.
    plain: Option<Factors<T>>,
    momentum: Momentum,
    /// `Some` if a fused pass has already formed the next side's `up`. It holds the sums that were
    /// taken while doing so.
    precomputed: Option<RatioSums>,
}

impl<'a, T: Real> Divergence<'a, T> {
    pub fn new(at: Iterate<'a, T>, loss: &'a dyn Derivatives) -> Self {
        let Iterate { setup: Setup { problem, plan, .. }, ref x, .. } = at;
        let [up, down] = [(); 2].map(|()| Pair::from_fn(|side| WideMatrix::zeros_like(&x[side])));
        let plain = (plan.solver_options().extrapolate == Some(true)).then(|| x.clone());
        let mut model =
            Self { at, loss, up, down, plain, momentum: Momentum::default(), precomputed: None };
        for (at, side) in problem.free_sides().enumerate() {
            model.differentiate(side, at == 0, None);
        }
        model
    }

    /// Forms this side's gradient and, if `measure` is set, measures the fit in the same pass.
    ///
    /// The caller gives `next_beta` if it will next update this side once, extrapolate by that β,
    /// and form the other side's gradient. A streamed V can then be read once for both gradients.
    fn differentiate(&mut self, side: Side, measure: bool, next_beta: Option<f64>) {
        self.at.bound_penalty(side);
        let Setup { operands, problem, .. } = self.at.setup;
        let (x, a) = (&self.at.x[side], &*problem.smoothing.applied(&self.at.x[other(side)]));
        let parts = GradientParts { operands, loss: self.loss, side, a, x };
        let of_down = parts.down(&mut self.down[side], measure);
        let (down, terms) = (&self.down[side], &self.at.terms[side]);
        let (up, other_up) = side.first((&mut self.up.w, &mut self.up.h));
        let is_fused = operands.weighted_v().fused_side() == Some(side);
        let sums = match (self.precomputed.take(), next_beta.filter(|_| is_fused)) {
            (Some(sums), _) => sums,
            (None, None) => parts.up(up, measure),
            (None, Some(beta)) => {
                let plain = self.plain.as_ref().map(|plain| (&plain[side], beta));
                let [sums, next] =
                    fused_pass(&self.at, &parts, down, plain, [&mut *up, other_up], measure);
                self.precomputed = Some(next);
                sums
            }
        };
        if measure {
            let [loss, overlap] = parts.measured((up, sums), (down, of_down));
            let residuals = operands.scaled.residuals(problem.smoothing, &self.at.x, Some(overlap));
            (self.at.loss, self.at.residual_squared) = (loss, residuals[1]);
        }
        // An entry on the update's floor counts as being at its bound of zero. The margin keeps
        // that true after the components have been rescaled.
        let zero = T::of(1e4 * FLOOR * x.max_abs());
        let [squares] = sum_chunks!(x, 16 * x.rows(), |chunk| {
            let (x, up, down) = (chunk.of(x), chunk.of(up), chunk.of(down));
            let (terms, mut squares) = (terms.of(chunk), Vector::zero());
            for k in 0..x.len() {
                let g = down[k] - up[k] + terms.slope(x[k], k);
                let g = self.at.free[side].as_ref().map_or(g, |free| g * chunk.of(free)[k]);
                squares += g.projected_at(x[k] - zero).squared();
            }
            [squares.sum()]
        });
        self.at.gradient_norm[side] = squares.sqrt();
    }

    /// Whether W and H simply alternate with one update each, as a fused pass requires.
    fn can_fuse(&self) -> bool {
        let Setup { problem, plan, ref pinned, .. } = self.at.setup;
        problem.fixed.is_none()
            && !pinned.any()
            && !plan.needs_exact_gradient()
            && plan.solver_options().max_inner_iterations.unwrap_or(1) <= 1
    }

    /// Updates this side once, with the gradient and the penalty terms that [`Self::differentiate`]
    /// has left.
    fn update(&mut self, side: Side) {
        let Iterate { setup, x, terms, free, .. } = &mut self.at;
        let (terms, down, free) = (&terms[side], &self.down[side], free[side].as_ref());
        let update = Multiplicative { terms, down, free, degree: setup.plan.loss().degree() };
        update.apply(0, &self.up[side], &mut x[side]);
    }

    /// Updates this side up to `max_inner_iterations` times, and returns how often. Its gradient
    /// must have been formed already.
    fn solve(&mut self, side: Side, halt: &Halt) -> u64 {
        let Setup { problem, plan, .. } = self.at.setup;
        let budget = Budget {
            tolerance: problem.inner_tolerance(plan, side).unwrap_or(0.0),
            max_iterations: plan.solver_options().max_inner_iterations.unwrap_or(1),
            halt: *halt,
        };
        let mut updates = 1;
        self.update(side);
        while updates < budget.max_iterations {
            self.differentiate(side, false, None);
            if !budget.allows(updates, self.at.gradient_norm[side]) {
                break;
            }
            self.update(side);
            updates += 1;
        }
        if let Some(plain) = &mut self.plain {
            extrapolate(&mut self.at.x[side], &mut plain[side], self.momentum.applied);
            if let Some(free) = &self.at.free[side] {
                zip!([&mut self.at.x[side]], [free, &plain[side]], |[x], [free, plain]| {
                    *x = free.if_positive(*x, plain);
                    []
                });
            }
        }
        updates
    }
}

/// Forms this side's `up`, and also the other side's `up` as it will be after this side's next
/// update, in one pass over a streamed V. The update is cheap, so it is made in advance on a copy
/// of each block's lines. If `plain` is given, the copy is also extrapolated from that factor by
/// that β.
fn fused_pass<T: Real>(
    at: &Iterate<T>,
    parts: &GradientParts<T>,
    down: &WideMatrix<T>,
    plain: Option<(&WideMatrix<T>, f64)>,
    [up, other_up]: [&mut WideMatrix<T>; 2],
    measure: bool,
) -> [RatioSums; 2] {
    let &GradientParts { operands, side, a, x, .. } = parts;
    let update = Multiplicative {
        terms: &at.terms[side],
        down,
        free: None,
        degree: operands.scaled.loss.degree(),
    };
    let across = Ratio { x: &at.x[other(side)], ..parts.variance(!measure) };
    let products = [(parts.variance(measure), up), (across, other_up)]
        .map(|(ratio, out)| ProductInto { ratio: Some(ratio), out });
    operands.weighted_v().both_products(a, products, &mut |lines, up| {
        let mut next = x.columns(lines.clone());
        update.apply(lines.start, up, &mut next);
        if let Some((plain, beta)) = plain {
            extrapolate(&mut next, &mut plain.columns(lines), beta);
        }
        at.setup.problem.smoothing.apply(&mut next);
        next
    })
}

impl<T: Real> Model<T> for Divergence<'_, T> {
    fn step(&mut self, halt: &Halt) -> Result<Step> {
        // The gradient of the first side is the one that the last measurement left.
        let sides: Vec<Side> = self.at.setup.problem.free_sides().collect();
        let can_fuse = self.can_fuse();
        let mut updates = self.solve(sides[0], halt);
        for &side in &sides[1..] {
            self.differentiate(side, false, can_fuse.then_some(self.momentum.applied));
            updates += self.solve(side, halt);
        }
        let hoped_beta = self.momentum.beta;
        self.differentiate(sides[0], true, can_fuse.then_some(hoped_beta));
        if self.at.setup.plan.needs_exact_gradient() {
            sides[1..].iter().for_each(|&side| self.differentiate(side, false, None));
        }
        self.momentum.reached(self.at.objective());
        // If the objective has risen, the next update is not extrapolated as the fused pass
        // assumed, so what that pass has precomputed is of no use.
        if self.plain.is_some() && self.momentum.applied != hoped_beta {
            self.precomputed = None;
        }
        // Only a fit with a fixed factor has this tolerance.
        let tolerance = self.at.setup.problem.inner_tolerance(self.at.setup.plan, sides[0]);
        let solved =
            tolerance.is_some_and(|tolerance| self.at.gradient_norm[sides[0]] <= tolerance);
        Ok(Step { solved, ..Step::inner(updates) })
    }

    fn measure(&self) -> Measures {
        self.at.measure()
    }

    fn factors(&self) -> Result<&Factors<T>> {
        Ok(&self.at.x)
    }

    fn into_factors(self: Box<Self>) -> Result<Factors<T>> {
        Ok(self.at.x)
    }
}
