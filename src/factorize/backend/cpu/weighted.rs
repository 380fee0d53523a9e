//! Weighted least squares, ½Σ ω·(V − WSH)², which also leaves missing cells out. It is the receptor
//! model in the introduction of Chu et al. 2004.
//!
//! Each column j has a Q of its own, A·diag(ωⱼ)·Aᵀ. Entry (k, l) of all these Qs is the elementwise
//! product of rows k and l of A, multiplied by Ω, so one ordinary product with Ω forms them all.
//! Each chunk of columns then takes the same sweeps as without weights, or an exact method solves
//! its columns one by one.
//!
//! Fits with pinned entries use this model too, since pins also differ from column to column. If
//! such a fit has no weights, one chunk of Qs is shared by all chunks.

use super::iterate::Iterate;
use crate::factorize::backend::model::{Model, Result};
use crate::factorize::backend::setup::Setup;
use crate::factorize::objective::{Domain, Factors, Measures, Pair, has_lost_digits, other};
use crate::factorize::solvers::{
    Budget, Halt, Momentum, SOLVED, Step, Sweeping, WeightedChunk, exact_method, packed,
};
use crate::factorize::spec::Solver;
use crate::kernels::{Real, Side, WideMatrix, for_chunks, gram, sum_chunks};

/// The most sweeps of `ehals` on one subproblem. A sweep costs little compared with forming the Qs.
const MOST_SWEEPS: u64 = 20;

pub struct Weighted<'a, T> {
    at: Iterate<'a, T>,
    /// Each has a row for each pair of components. The side that [`Self::pose`] was last called for
    /// holds its columns' Qs. The other side holds the pairwise products of its factor's rows, from
    /// which those Qs were formed.
    pairs: Pair<WideMatrix<T>>,
    c: Factors<T>,
    /// For each component, the rounding error of its diagonal entry in a Q. An entry that is no
    /// larger means that the data say nothing about that variable.
    noise: Vec<T>,
    /// For the extrapolation of `ehals`: H as it was last solved, before it was extrapolated, and W
    /// after it was extrapolated.
    shadow: Factors<T>,
    momentum: Momentum,
}

impl<'a, T: Real> Weighted<'a, T> {
    pub fn new(at: Iterate<'a, T>) -> Self {
        let Iterate { setup: Setup { operands, problem, plan, .. }, ref x, .. } = at;
        let rank = plan.rank();
        let pairs = |side: Side| match operands.weights {
            Some(_) => WideMatrix::zeros(packed(rank, 0), x[side].cols()),
            None => WideMatrix::one_column_for_all(packed(rank, 0), |_| 0.0),
        };
        let mut model = Self {
            pairs: Pair::from_fn(pairs),
            c: Pair::from_fn(|side| WideMatrix::zeros_like(&x[side])),
            noise: vec![T::TINY; rank],
            shadow: x.clone(),
            momentum: Momentum::default(),
            at,
        };
        for side in problem.free_sides() {
            model.pose(side, model.at.x[other(side)].clone());
            let fitted = model.evaluate(side);
            model.note_fit(fitted);
        }
        model
    }

    /// Poses this side's subproblem: forms its Qs and its C from `a`, the other factor.
    fn pose(&mut self, side: Side, mut a: WideMatrix<T>) {
        self.at.setup.problem.smoothing.apply(&mut a);
        let (rank, Pair { w, h }) = (a.rows(), &mut self.pairs);
        let (q, products) = if side == Side::W { (w, h) } else { (h, w) };
        let operands = self.at.setup.operands;
        if let Some(weights) = &operands.weights {
            for_chunks!([&mut *products], a.cols(), 4 * rank * rank, |chunk, [products]| {
                let a = chunk.of(&a);
                for k in 0..rank {
                    for (product, &line) in products[packed(k, 0)..].iter_mut().zip(&a[..=k]) {
                        *product = a[k] * line;
                    }
                }
                []
            });
            weights.product(side, products, q);
        } else {
            q.update(|_, _, _| 0.0);
        }
        operands.weighted_v().product(side, &a, &mut self.c[side]);
        if operands.scaled.inverted || operands.weights.is_none() {
            let whole = gram(&a);
            self.noise =
                whole.diag().iter().map(|q| T::TINY + T::of(30.0 * q) * T::epsilon()).collect();
            let whole = Vec::from_iter(
                (0..rank).flat_map(|k| (0..=k).map(move |l| [k, l])).map(|at| T::of(whole[at])),
            );
            q.update_rows(|at, left_out| -left_out + whole[at]);
        }
    }

    /// Updates the gradient norm and the penalty terms of this side, whose subproblem must have
    /// been posed. Returns ⟨X, QX − 2C⟩.
    fn evaluate(&mut self, side: Side) -> f64 {
        self.at.bound_penalty(side);
        let (x, terms) = (&self.at.x[side], &self.at.terms[side]);
        let any_sign = self.at.setup.problem.domain[side] == Domain::AnySign;
        let [squares, fitted] = sum_chunks!(x, 4 * x.rows() * x.rows(), |chunk| {
            let (q, c, x) =
                (chunk.of_shared(&self.pairs[side]), chunk.of(&self.c[side]), chunk.of(x));
            let free = self.at.free[side].as_ref().map(|free| chunk.of(free));
            let problem =
                WeightedChunk { q, c, terms: terms.of(chunk), noise: &self.noise, any_sign, free };
            problem.evaluate(x)
        });
        self.at.gradient_norm[side] = squares.sqrt();
        fitted
    }

    /// Records the loss and the residual. `fitted` is the result of [`Self::evaluate`], from which
    /// both follow unless the weights are unequal or the sum has lost its digits.
    fn note_fit(&mut self, fitted: f64) {
        let scaled = self.at.setup.operands.scaled;
        let estimate = scaled.moments[2] + fitted;
        let suffices =
            scaled.weighted_v.is_none() && !has_lost_digits::<T>(estimate, scaled.moments[2]);
        let [weighted, plain] = if suffices {
            [estimate; 2]
        } else {
            scaled.residuals(self.at.setup.problem.smoothing, &self.at.x, None)
        };
        (self.at.loss, self.at.residual_squared) = (0.5 * weighted, plain);
    }

    /// Solves this side's subproblem, which must have been posed, and returns the mean number of
    /// iterations. An exact solver goes to the optimum. Any other sweeps until `sweeping` ends it,
    /// or until the gradient is within the `tolerance`.
    fn solve(&mut self, side: Side, sweeping: Sweeping, tolerance: f64, halt: &Halt) -> u64 {
        let Setup { problem, plan, .. } = self.at.setup;
        let (terms, cols, chunks) =
            (&self.at.terms[side], self.c[side].cols(), self.c[side].chunk_count());
        let (any_sign, multiply) =
            (problem.domain[side] == Domain::AnySign, plan.solver() == Solver::Mu);
        let max_iterations = sweeping.most_sweeps as u64;
        let budget = Budget { tolerance, max_iterations, halt: *halt }.shared_by(chunks);
        let cost = 16 * plan.rank().pow(2) + 200 * plan.solver().column_cost(plan.rank()) as usize;
        let [total] = for_chunks!([&mut self.at.x[side]], cols, cost, |chunk, [x]| {
            let (q, c) = (chunk.of_shared(&self.pairs[side]), chunk.of(&self.c[side]));
            let free = self.at.free[side].as_ref().map(|free| chunk.of(free));
            let problem =
                WeightedChunk { q, c, terms: terms.of(chunk), noise: &self.noise, any_sign, free };
            if let Some(mut method) = exact_method(plan.solver()) {
                let used = chunk.width();
                return [problem.solve_exactly(&mut *method, x, used, &budget) as f64 / used as f64];
            }
            [sweeping.repeat(
                halt,
                #[inline(always)]
                || {
                    let moved = problem.sweep(x, multiply);
                    let is_solved =
                        tolerance > 0.0 && problem.evaluate(x)[0].sqrt() <= budget.tolerance;
                    if is_solved { 0.0 } else { moved }
                },
            )]
        });
        (total / chunks as f64).ceil() as u64
    }

    /// A step with the other factor fixed.
    fn project(&mut self, side: Side, most_sweeps: usize, halt: &Halt) -> Step {
        let given = self.at.setup.problem.inner_tolerance(self.at.setup.plan, side);
        let settled = if given.is_some() { 0.0 } else { Sweeping::THOROUGH.settled };
        let iterations =
            self.solve(side, Sweeping { most_sweeps, settled }, given.unwrap_or(0.0), halt);
        let fitted = self.evaluate(side);
        self.note_fit(fitted);
        let solved = self.at.gradient_norm[side] <= given.unwrap_or(SOLVED * self.c[side].norm());
        Step { solved, ..Step::inner(iterations) }
    }
}

impl<T: Real> Model<T> for Weighted<'_, T> {
    fn step(&mut self, halt: &Halt) -> Result<Step> {
        let cap = self.at.setup.plan.solver_options().max_inner_iterations.unwrap_or(MOST_SWEEPS);
        let sweeping = Sweeping::rough(cap as usize);
        if let Some(fixed) = self.at.setup.problem.fixed {
            return Ok(self.project(other(fixed), sweeping.most_sweeps, halt));
        }
        let extrapolate = self.at.setup.plan.solver() == Solver::Ehals;
        let from_shadow = extrapolate && self.momentum.applied > 0.0;
        if extrapolate && !from_shadow {
            self.at.x.h.copy_from(&self.shadow.h);
        }
        self.pose(Side::H, if from_shadow { &self.shadow.w } else { &self.at.x.w }.clone());
        self.evaluate(Side::H);
        let mut sweeps = self.solve(Side::H, sweeping, 0.0, halt);
        if extrapolate {
            let beyond =
                self.momentum.beyond(&self.at.x.h, &self.shadow.h, self.at.setup.problem.domain.h);
            self.shadow.h = std::mem::replace(&mut self.at.x.h, beyond);
        }

        self.pose(Side::W, self.at.x.h.clone());
        let old_w = self.at.x.w.clone();
        if from_shadow {
            self.at.x.w.copy_from(&self.shadow.w);
        }
        self.at.bound_penalty(Side::W);
        sweeps += self.solve(Side::W, sweeping, 0.0, halt);
        let fitted = self.evaluate(Side::W);
        self.note_fit(fitted);
        if extrapolate {
            self.shadow.w =
                self.momentum.beyond(&self.at.x.w, &old_w, self.at.setup.problem.domain.w);
            self.momentum.reached(self.at.objective());
        }
        if self.at.setup.plan.needs_exact_gradient() {
            self.pose(Side::H, self.at.x.w.clone());
            self.evaluate(Side::H);
        }
        Ok(Step::inner(sweeps))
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

    fn settle(&mut self, halt: &Halt) {
        // H is fixed, so W's subproblem is the one that has been posed.
        self.solve(Side::W, Sweeping::THOROUGH, 0.0, halt);
    }
}
