//! The current factors under the Frobenius loss, and the subproblem that each poses for the other.

use ndarray::Array2;

use super::model::{Measures, counts_as_zero, sparseness};
use super::pair::{Factors, Pair, SIDES, other};
use super::problem::Problem;
use super::smoothing::Smoothing;
use super::subproblem::Subproblem;
use crate::kernels::{Operand, Panels, Real, Scaled, Side, gram, residual_squared};

pub struct State<'a, T> {
    pub operand: &'a Operand<'a, T>,
    pub problem: Problem,
    pub x: Factors<T>,
    /// X·Xᵀ of each factor.
    pub gram: Pair<Array2<f64>>,
    /// Each free factor's subproblem, with the other held as it is.
    pub sub: Pair<Subproblem<T>>,
}

impl<'a, T: Real> State<'a, T> {
    pub fn new(operand: &'a Operand<'a, T>, problem: Problem, x: Factors<T>) -> Self {
        let square = Array2::zeros((x.w.rows(), x.w.rows()));
        let sub = Pair::from_fn(|side| {
            Subproblem::new(square.clone(), Panels::zeros_like(&x[side]), problem.domain[side])
        });
        let mut state = Self { operand, problem, x, gram: Pair::from_fn(|_| square.clone()), sub };
        SIDES.into_iter().for_each(|side| state.changed(side));
        state
    }

    pub fn rank(&self) -> usize {
        self.x.w.rows()
    }

    /// Brings everything that depends on this side's factor up to date: one product with V.
    pub fn changed(&mut self, side: Side) {
        self.gram[side] = gram(&self.x[side]);
        if self.problem.is_free(other(side)) {
            let (sub, smoothing) = (&mut self.sub[other(side)], self.problem.smoothing);
            sub.set_q(smoothing.both_sides(&self.gram[side]));
            self.operand.product(other(side), &self.x[side], &mut sub.c);
            smoothing.apply(&mut sub.c);
        }
    }

    /// ‖V − WSH‖², given ⟨C,X⟩ of either side.
    pub fn residual_squared(&self, overlap: f64) -> f64 {
        residual_from(self.operand.v, self.problem.smoothing, &self.x, &self.gram, overlap)
    }

    /// ½‖V − WSH‖², when H is free.
    pub fn objective(&self) -> f64 {
        0.5 * self.residual_squared(self.sub.h.c.dot(&self.x.h))
    }

    /// The objective after both factors have changed, for one product instead of two. W's
    /// subproblem is stale until `changed(Side::H)`.
    pub fn trial_objective(&mut self) -> f64 {
        self.changed(Side::W);
        self.gram.h = gram(&self.x.h);
        self.objective()
    }

    pub fn measure(&self) -> Measures {
        let surveys = Pair::from_fn(|side| {
            let zero = counts_as_zero(&self.gram[side], self.x[side].cols());
            self.problem.is_free(side).then(|| self.sub[side].survey(&self.x[side], zero))
        });
        // The wider factor's C has the shorter sums, and more of them to average rounding over.
        let wider = self.problem.free_sides().max_by_key(|&side| self.x[side].cols());
        let overlap = wider.and_then(|side| surveys[side]).unwrap_or_default().overlap;
        let (residual_squared, units) = (self.residual_squared(overlap), self.problem.units);
        let relative_error = (residual_squared / self.operand.v.norm_squared).sqrt();
        let [w, h] = SIDES
            .map(|side| surveys[side].unwrap_or_default().gradient_norm * units.gradient(side));
        Measures {
            objective: 0.5 * residual_squared * units.v * units.v,
            projected_gradient_norm: w.hypot(h),
            relative_error,
            misfit: relative_error,
            sparseness: Pair::from_fn(|side| match surveys[side] {
                Some(survey) => 1.0 - survey.nonzeros / (self.rank() * self.x[side].cols()) as f64,
                None => sparseness(&self.x[side], &self.gram[side]),
            }),
        }
    }
}

/// ‖V − WSH‖², given the factors' Gram matrices and `overlap` = ⟨V, WSH⟩.
pub fn residual_from<T: Real>(
    v: &Scaled,
    smoothing: Smoothing,
    x: &Factors<T>,
    gram: &Pair<Array2<f64>>,
    overlap: f64,
) -> f64 {
    let fitted = (smoothing.both_sides(&gram.w) * &gram.h).sum();
    let estimate = v.norm_squared - 2.0 * overlap + fitted;
    // Near an exact fit the three terms cancel, and half the digits are gone.
    if estimate < T::epsilon().wide().sqrt() * v.norm_squared {
        let mut x = x.cast::<f64>();
        smoothing.apply(&mut x.h);
        return residual_squared(v, &x.w, &x.h);
    }
    estimate
}
