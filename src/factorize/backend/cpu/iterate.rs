//! The state that the weighted model and the divergence model both keep from one step to the next.

use crate::factorize::backend::setup::Setup;
use crate::factorize::objective::{Factors, Measures, Pair, ScaledMeasures, sparseness};
use crate::factorize::solvers::EntryTerms;
use crate::kernels::{Real, Side, WideMatrix};

pub struct Iterate<'a, T> {
    pub setup: Setup<'a, T>,
    pub x: Factors<T>,
    /// The quadratic that bounds each side's penalty, as [`Self::bound_penalty`] last computed it.
    pub terms: Pair<EntryTerms<T>>,
    /// For each factor that has pins, a matrix with a one where an entry is free and a zero where
    /// it is pinned.
    pub free: Pair<Option<WideMatrix<T>>>,
    pub gradient_norm: Pair<f64>,
    pub loss: f64,
    /// The sum of the squared residuals over the cells that count, without their weights.
    pub residual_squared: f64,
}

impl<'a, T: Real> Iterate<'a, T> {
    /// The loss, the residual and the gradient norms are zero until the model measures them.
    pub fn new(setup: Setup<'a, T>, x: Factors<T>) -> Self {
        let (gradient_norm, loss, residual_squared) = Default::default();
        let terms = Pair::from_fn(|side| setup.terms(side, &x));
        let free = Pair::from_fn(|side| setup.pinned.free[side].as_ref().map(WideMatrix::cast));
        Self { setup, x, terms, free, gradient_norm, loss, residual_squared }
    }

    /// Computes the quadratic that bounds this side's penalty at the current factors.
    pub fn bound_penalty(&mut self, side: Side) {
        if !self.setup.problem.penalty.is_zero() {
            self.terms[side] = self.setup.terms(side, &self.x);
        }
    }

    /// The loss plus the penalties and the prior.
    pub fn objective(&self) -> f64 {
        self.loss + self.setup.penalties(&self.x).total()
    }

    pub fn measure(&self) -> Measures {
        self.setup.problem.measures(ScaledMeasures {
            loss: self.loss,
            penalties: self.setup.penalties(&self.x),
            residual_squared: self.residual_squared,
            gradient_norm: self.gradient_norm,
            sparseness: Pair::from_fn(|side| sparseness(&self.x[side])),
        })
    }
}
