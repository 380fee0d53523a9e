//! One fit in the calling program, without the service.

use std::fmt::{self, Display};
use std::sync::LazyLock;

use crate::factorize::{Given, Unwatched, factorize};
use crate::jobs::{self, Code, Fields, take_alone};
use crate::kernels::{Cores, Instructions};
use crate::matrix::{Dense, Labelled, Matrix, cell_place};

static CORES: LazyLock<Cores> = LazyLock::new(|| {
    Cores::new(std::thread::available_parallelism().map_or(1, usize::from), Instructions::best())
});

/// The parameters of a factorization.
#[derive(Clone, Debug)]
pub struct Nmf {
    parameters: Vec<(String, String)>,
}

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

/// Why there is no factorization. Its text names the cause and the place.
#[derive(Debug)]
pub struct Error(String);

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Error {}

impl Nmf {
    /// With this many components, and the service's defaults.
    pub fn new(rank: usize) -> Self {
        Self { parameters: Vec::new() }.with("rank", rank)
    }

    /// Sets one of the HTTP API's parameters, such as `loss`, `solver` or `l1_w`. Further matrices,
    /// `top_features`, and whatever takes several runs, as most presets do, need the service.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.parameters.retain(|(earlier, _)| earlier != name);
        self.parameters.push((name.to_owned(), value.to_string()));
        self
    }

    /// Factorizes `values`, row after row, on all cores. NaN is a missing cell.
    pub fn fit(&self, rows: usize, cols: usize, values: &[f64]) -> Result<Factorization, Error> {
        self.checked_fit(rows, cols, values).map_err(|error| Error(error.detail))
    }

    fn checked_fit(
        &self,
        rows: usize,
        cols: usize,
        values: &[f64],
    ) -> Result<Factorization, jobs::Error> {
        if rows.checked_mul(cols) != Some(values.len()) {
            return Err(Code::InvalidMatrix
                .because(format!("{} values do not make a {rows}×{cols} matrix", values.len())));
        }
        if let Some(at) = values.iter().position(|value| value.is_infinite()) {
            return Err(Code::InvalidCell
                .because(format!("{}: the value is infinite", cell_place(at / cols, at % cols))));
        }
        let mut fields = Fields::default();
        self.parameters
            .iter()
            .try_for_each(|(name, value)| fields.add(name, value.as_str().into()))?;
        let v = Labelled::from(Matrix::Dense(Dense::new(rows, cols, values.to_vec())));
        let (params, data, warnings) = take_alone(v, fields)?;
        if !params.plan.is_one_run() {
            return Err(Code::UnsupportedCombination.because(
                "a job of several runs needs the service, as with `restarts`, `bootstrap` or rank=auto; here, fit with init=random and several seeds",
            ));
        }
        let fit = CORES.run(|| {
            factorize(
                &data.observations,
                &Given::default(),
                &params.settings,
                None,
                &Unwatched(&false.into()),
            )
        });
        let fit = fit
            .map_err(|error| Code::InvalidParameter.because(error.to_string()))?
            .with_labels(&data.frame.labels);
        Ok(Factorization {
            w: fit.w.values.into_f64(),
            h: fit.h.values.into_f64(),
            relative_error: fit.result.relative_error,
            iterations: fit.result.iterations,
            converged: fit.result.converged,
            warnings: warnings
                .into_iter()
                .chain(fit.warnings)
                .map(|warning| warning.message)
                .collect(),
        })
    }
}
