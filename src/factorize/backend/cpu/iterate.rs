//! What the models that weigh each cell keep alike from one step to the next.

use crate::factorize::backend::setup::Setup;
use crate::factorize::objective::{Factors, Measures, Pair, ScaledMeasures, sparseness};
use crate::factorize::solvers::EntryTerms;
use crate::kernels::{Real, Side, WideMatrix};

pub struct Iterate<'a, T> {
    pub setup: Setup<'a, T>,
    pub x: Factors<T>,
    /// Each side's penalty, as [`Self::bound_penalty`] last left it.
    pub terms: Pair<EntryTerms<T>>,
    /// One where an entry is not pinned.
    pub free: Pair<Option<WideMatrix<T>>>,
    pub gradient_norm: Pair<f64>,
    pub loss: f64,
    /// Without weights, over the cells that count.
    pub residual_squared: f64,
}

impl<'a, T: Real> Iterate<'a, T> {
    /// Not yet measured.
    pub fn new(setup: Setup<'a, T>, x: Factors<T>) -> Self {
        let (gradient_norm, loss, residual_squared) = Default::default();
        let terms = Pair::from_fn(|side| setup.terms(side, &x));
        let free = Pair::from_fn(|side| setup.pinned.free[side].as_ref().map(WideMatrix::cast));
        Self { setup, x, terms, free, gradient_norm, loss, residual_squared }
    }

    /// Takes this side's penalty terms at the current factors.
    pub fn bound_penalty(&mut self, side: Side) {
        if !self.setup.problem.penalty.is_zero() {
            self.terms[side] = self.setup.terms(side, &self.x);
        }
    }

    /// All that is minimised.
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
