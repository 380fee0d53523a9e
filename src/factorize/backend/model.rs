//! A loss with its factors and its method: what the driver drives.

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

pub trait Model<T: Real> {
    fn step(&mut self, halt: &Halt) -> Result<Step>;
    fn measure(&self) -> Measures;
    fn factors(&self) -> Result<&Factors<T>>;
    fn into_factors(self: Box<Self>) -> Result<Factors<T>>;

    /// A step that leaves the factors from before it in `kept`, for [`Self::recall`] alone to read.
    fn step_keeping(&mut self, halt: &Halt, kept: &mut Option<Factors<T>>) -> Result<Step> {
        keep_copy(self.factors()?, kept);
        self.step(halt)
    }

    /// The factors that were last kept.
    fn recall<'x>(&self, kept: Cow<'x, Factors<T>>) -> Result<Cow<'x, Factors<T>>> {
        Ok(kept)
    }

    /// X·Xᵀ of each factor, if it keeps them.
    fn gram(&self) -> Option<Pair<Array2<f64>>> {
        None
    }

    /// The very same measures, but without their details if those cost much.
    fn errors(&self) -> Measures {
        self.measure()
    }

    /// That of the measures, where it can be had for less still.
    fn relative_loss(&self) -> f64 {
        self.errors().relative_loss
    }

    /// With H fixed, makes W the best one, as `ehals` promises of a converged fit. Only the factors
    /// are up to date after it.
    fn settle(&mut self, _halt: &Halt) {}
}
