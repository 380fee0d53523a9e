//! One fit of a slice, with its parameters by name.

use std::fmt::Display;

use super::choices::Rank;
use super::error::Error;
use super::input::Input;
use super::model::Model;
use super::params::NmfParams;
use crate::jobs::Code;
use crate::matrix::{Dense, Matrix};
use crate::prepare::TopFeatures;

/// The parameters of a factorization. [`Nmf::params`] begins them for arrays, sparse matrices and
/// studies, and [`Nmf::new`] for one fit of a slice.
#[derive(Clone, Debug)]
pub struct Nmf(NmfParams);

/// V ≈ W·H.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Factorization {
    /// rows × rank, row after row.
    pub w: Vec<f64>,
    /// rank × cols, row after row.
    pub h: Vec<f64>,
    /// ‖V − WH‖ / ‖V‖.
    pub relative_error: f64,
    /// How many iterations it took.
    pub iterations: u64,
    /// False if a limit on the iterations or the time ended the fit.
    pub converged: bool,
    /// What may not be as you meant, for people to read.
    pub warnings: Vec<String>,
}

impl Nmf {
    /// With this many components, or [`Rank::Auto`].
    pub fn params(rank: impl Into<Rank>) -> NmfParams {
        NmfParams::default().rank(rank)
    }

    /// With this many components, and the service's defaults.
    pub fn new(rank: usize) -> Self {
        Self(Self::params(rank))
    }

    /// Sets one of the HTTP API's parameters, such as `loss`, `solver` or `l1_w`. Further matrices,
    /// `top_features`, and whatever takes several runs, as most presets do, need [`Nmf::params`].
    #[must_use]
    pub fn with(self, name: &str, value: impl Display) -> Self {
        Self(self.0.with(name, value))
    }

    /// Factorizes `values`, row after row, on all cores. NaN is a missing cell.
    pub fn fit(&self, rows: usize, cols: usize, values: &[f64]) -> Result<Factorization, Error> {
        if rows.checked_mul(cols) != Some(values.len()) {
            let problem = format!("{} values do not make a {rows}×{cols} matrix", values.len());
            return Err(Error::new(Code::InvalidMatrix, problem));
        }
        let v = Input::of(Matrix::Dense(Dense::new(rows, cols, values.to_vec())));
        let (job, shape) = self.0.clone().job(v)?;
        if !job.params.plan.is_one_run() || job.params.preparation.top_features != TopFeatures::ALL
        {
            return Err(Error::new(
                Code::UnsupportedCombination,
                "a job of several runs, or with `top_features`, needs the service or `Nmf::params`, whose result can say what they found",
            ));
        }
        let model = Model::fit(job, shape)?;
        Ok(Factorization {
            w: model.w().iter().copied().collect(),
            h: model.h().iter().copied().collect(),
            relative_error: model.relative_error(),
            iterations: model.iterations(),
            converged: model.converged(),
            warnings: model.warnings().iter().map(ToString::to_string).collect(),
        })
    }
}
