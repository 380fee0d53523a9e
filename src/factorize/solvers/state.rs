//! The current factors under the Frobenius loss, and the subproblem that each poses for the other.

use ndarray::Array2;

use crate::factorize::problem::{
    Factors, Measures, Pair, Problem, SIDES, ScaledMeasures, Subproblem, Terms, counts_as_zero,
    other, residual_from, sparseness,
};
use crate::kernels::{Operand, Panels, Real, Side, gram};

pub struct State<'a, T> {
    pub operand: &'a Operand<'a, T>,
    pub problem: Problem,
    pub x: Factors<T>,
    /// X·Xᵀ of each factor.
    pub gram: Pair<Array2<f64>>,
    /// Each free factor's subproblem, with the other held as it is.
    pub sub: Pair<Subproblem<T>>,
    /// What the penalties have added to each subproblem.
    pub terms: Pair<Terms>,
}

impl<'a, T: Real> State<'a, T> {
    pub fn new(operand: &'a Operand<'a, T>, problem: Problem, x: Factors<T>) -> Self {
        let square = Array2::zeros((x.w.rows(), x.w.rows()));
        let sub = Pair::from_fn(|side| {
            Subproblem::new(square.clone(), Panels::zeros_like(&x[side]), problem.domain[side])
        });
        let (gram, terms) = (
            Pair::from_fn(|_| square.clone()),
            Pair::from_fn(|side| problem.penalty.terms(side, &x)),
        );
        let mut state = Self { operand, problem, x, gram, sub, terms };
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
        if !self.problem.penalty.is_zero() {
            self.penalise(side);
        }
    }

    /// Both Qs depend on the factor that has `changed`, and the other's C has just been formed.
    fn penalise(&mut self, changed: Side) {
        for side in self.problem.free_sides() {
            let terms = self.problem.penalty.terms(side, &self.x);
            let in_c = std::mem::replace(&mut self.terms[side], terms).linear;
            let q = self.q_from(side, &self.gram[other(side)]);
            self.sub[side].set_q(q);
            let linear = &self.terms[side].linear;
            if side != changed {
                self.sub[side].add_linear(linear);
            } else if *linear != in_c {
                let change = linear.iter().zip(in_c).map(|(new, old)| new - old);
                self.sub[side].add_linear(&Vec::from_iter(change));
            }
        }
    }

    /// This side's Q, if the other factor had this Gram matrix.
    pub fn q_from(&self, side: Side, gram: &Array2<f64>) -> Array2<f64> {
        let mut q = self.problem.smoothing.both_sides(gram);
        q.diag_mut().iter_mut().zip(&self.terms[side].quadratic).for_each(|(q, term)| *q += term);
        q
    }

    /// ⟨V, WSH⟩, from ⟨C,X⟩ of this side.
    fn overlap(&self, side: Side, c_dot_x: f64) -> f64 {
        if self.problem.penalty.is_zero() {
            return c_dot_x;
        }
        let sums = self.x[side].row_sums(|line| line);
        c_dot_x
            + sums.iter().zip(&self.terms[side].linear).map(|(sum, term)| sum * term).sum::<f64>()
    }

    /// ‖V − WSH‖², given ⟨C,X⟩ of this side.
    fn residual_squared(&self, side: Side, c_dot_x: f64) -> f64 {
        residual_from(
            self.operand.v,
            self.problem.smoothing,
            &self.x,
            &self.gram,
            self.overlap(side, c_dot_x),
        )
    }

    /// ½‖V − WSH‖² and the penalty, given ⟨C,X⟩ of this side.
    pub fn objective_from(&self, side: Side, c_dot_x: f64) -> f64 {
        0.5 * self.residual_squared(side, c_dot_x) + self.problem.penalty.value(&self.x).total()
    }

    /// The same, when H is free.
    pub fn objective(&self) -> f64 {
        self.objective_from(Side::H, self.sub.h.c.dot(&self.x.h))
    }

    /// The objective after both factors have changed, for one product instead of two. W's
    /// subproblem is stale until `changed(Side::H)`.
    pub fn trial_objective(&mut self) -> f64 {
        self.changed(Side::W);
        self.gram.h = gram(&self.x.h);
        self.objective()
    }

    pub fn measure(&self) -> Measures {
        let evaluations = Pair::from_fn(|side| {
            let zero = counts_as_zero(self.gram[side].diag().sum(), &self.x[side]);
            self.problem.is_free(side).then(|| self.sub[side].evaluate(&self.x[side], zero))
        });
        // The wider factor's C has the shorter sums, and more of them to average rounding over.
        let wider = self.problem.free_sides().max_by_key(|&side| self.x[side].all_cols());
        let wider = wider.expect("a free factor");
        let residual_squared =
            self.residual_squared(wider, evaluations[wider].unwrap_or_default().overlap);
        self.problem.measures(ScaledMeasures {
            loss: 0.5 * residual_squared,
            charges: self.problem.penalty.value(&self.x),
            residual_squared,
            gradient_norm: Pair::from_fn(|side| {
                evaluations[side].unwrap_or_default().gradient_norm
            }),
            sparseness: Pair::from_fn(|side| match evaluations[side] {
                Some(evaluation) => {
                    1.0 - evaluation.nonzeros / (self.rank() * self.x[side].all_cols()) as f64
                }
                None => sparseness(&self.x[side]),
            }),
        })
    }
}
