//! What the models that weigh each cell keep alike from one step to the next.

use crate::factorize::problem::{Factors, Measures, Operands, Pair, Problem, Terms};
use crate::factorize::settings::Settings;
use crate::kernels::{Real, Side};

pub struct Iterate<'a, T> {
    pub operands: &'a Operands<'a, T>,
    pub problem: Problem,
    pub settings: &'a Settings,
    pub x: Factors<T>,
    /// Each side's penalty, as [`Self::bound_penalty`] last left it.
    pub terms: Pair<Terms>,
    pub gradient_norm: Pair<f64>,
    pub loss: f64,
    /// Without weights, over the cells that count.
    pub residual_squared: f64,
}

impl<'a, T: Real> Iterate<'a, T> {
    /// Not yet measured.
    pub fn new(
        operands: &'a Operands<'a, T>,
        problem: Problem,
        x: Factors<T>,
        settings: &'a Settings,
    ) -> Self {
        let (terms, gradient_norm, loss, residual_squared) = Default::default();
        Self { operands, problem, settings, x, terms, gradient_norm, loss, residual_squared }
    }

    /// Takes this side's penalty terms at the current factors.
    pub fn bound_penalty(&mut self, side: Side) {
        self.terms[side] = self.problem.penalty.terms(side, &self.x);
    }

    /// The loss and the penalty.
    pub fn objective(&self) -> f64 {
        self.loss + self.problem.penalty.value(&self.x)
    }

    pub fn measure(&self) -> Measures {
        self.problem.measure(&self.x, [self.loss, self.residual_squared], self.gradient_norm)
    }
}
