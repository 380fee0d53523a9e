//! The interface between the loop of a fit and the back end that takes its steps.

use std::borrow::Cow;

use ndarray::Array2;

use crate::factorize::objective::{Factors, Measures, Pair};
use crate::factorize::solvers::{Halt, Step, keep_copy};
use crate::kernels::Real;

/// Why a back end cannot go on. Its factors are lost, so the fit must resume from a checkpoint.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct BackendError(pub String);

pub type Result<T> = std::result::Result<T, BackendError>;

/// A pair of factors, together with the loss and the method that improve them. The factors may be
/// on a GPU or spread over other processes, which is why reading them can fail.
pub trait Model<T: Real> {
    /// Takes one iteration of the method.
    fn step(&mut self, halt: &Halt) -> Result<Step>;
    /// Measures the current factors, including the gradient norm and the sparseness.
    fn measure(&self) -> Measures;
    fn factors(&self) -> Result<&Factors<T>>;
    fn into_factors(self: Box<Self>) -> Result<Factors<T>>;

    /// Takes a step, and keeps the factors from before it in case the step makes them worse. Only
    /// [`Self::kept_factors`] may read `kept`: a back end may put just a placeholder or its own share
    /// there.
    fn step_keeping(&mut self, halt: &Halt, kept: &mut Option<Factors<T>>) -> Result<Step> {
        keep_copy(self.factors()?, kept);
        self.step(halt)
    }

    /// Returns the whole factors that [`Self::step_keeping`] last kept, given what it left in
    /// `kept`.
    fn kept_factors<'x>(&self, kept: Cow<'x, Factors<T>>) -> Result<Cow<'x, Factors<T>>> {
        Ok(kept)
    }

    /// The Gram matrix X·Xᵀ of each factor, if the model has them at hand.
    fn gram(&self) -> Option<Pair<Array2<f64>>> {
        None
    }

    /// Returns the same values as [`Self::measure`], bit for bit, but may leave out the details if
    /// they take extra work.
    fn errors(&self) -> Measures {
        self.measure()
    }

    /// Returns the `relative_loss` of [`Self::errors`]. A model that knows it without measuring
    /// overrides this.
    fn relative_loss(&self) -> f64 {
        self.errors().relative_loss
    }

    /// Solves accurately for W in a model whose H is fixed. This is the last step of a converged
    /// `ehals` fit. Afterwards only the factors are up to date, and the measures are not.
    fn settle(&mut self, _halt: &Halt) {}
}
