//! Fits checked against closed forms, the KKT conditions and errors recomputed with BLAS.

mod distributed;
mod fits;
mod keeping;
mod methods;
mod models;
mod sketch;
mod slow_going;
mod steps;
mod streaming;
mod subproblems;
mod watching;
mod weights;

use std::cell::RefCell;
use std::sync::atomic::AtomicBool;

use ndarray::Array2;

use super::fit::{Checkpoint, Watcher, factorize};
use super::objective::{Given, Observations, Reliability};
use super::report::{Fit, FitResult, StopReason, TracePoint};
use super::spec::{
    Feature, Init, ModelKind, Normalize, Precision, Refusal, Settings, Shape, Shrink, Solver,
    SolverOptions, StopRule, SumToOne,
};
use crate::factorize::loss::Loss;
use crate::matrix::Matrix;
use crate::testing::{array, dense, norm};

/// A finished fit, with its factors as plain arrays.
pub struct Fitted {
    w: Array2<f64>,
    h: Array2<f64>,
    pub result: FitResult,
    trace: Vec<TracePoint>,
    warnings: Vec<String>,
}

#[derive(Default)]
pub struct Recorder {
    cancel: AtomicBool,
    trace: RefCell<Vec<TracePoint>>,
    /// Between the iterations whose points it wants.
    stride: Option<u64>,
    checkpoint_at: Option<usize>,
    only_resumes: bool,
    checkpoint: RefCell<Option<Checkpoint>>,
}

impl Watcher for Recorder {
    fn cancel(&self) -> &AtomicBool {
        &self.cancel
    }

    fn wants_point(&self, iteration: u64) -> bool {
        self.stride.is_none_or(|stride| iteration.is_multiple_of(stride))
    }

    fn point(&self, point: TracePoint) {
        self.trace.borrow_mut().push(point);
    }

    fn wants_checkpoint(&self) -> bool {
        self.checkpoint_at == Some(self.trace.borrow().len())
    }

    fn may_serve_checkpoint(&self) -> bool {
        self.checkpoint_at.is_some() && !self.only_resumes
    }

    fn checkpoint(&self, Fit { w, h, resume_point, .. }: Fit) {
        self.checkpoint.replace(Some(Checkpoint { w, h, resume_point }));
    }
}

pub fn resolved(
    data: &Observations,
    given: &Given,
    settings: &Settings,
) -> Result<Settings, Refusal> {
    let ((rows, cols), weighted) = (data.shape(), data.weights.is_some());
    let (fixed, given) = (given.fixed, given.w.is_some() || given.h.is_some());
    let nonzeros = data.v.summary().nonzeros;
    settings.clone().resolve(Shape {
        rows,
        cols,
        nonzeros,
        fixed,
        given,
        weighted,
        ..Shape::default()
    })
}

fn fit_matrix(v: &Matrix, given: &Given, settings: &Settings) -> Fitted {
    fit_data(&Observations::new(v.clone(), None, settings.loss), given, settings)
}

fn fit_data(data: &Observations, given: &Given, settings: &Settings) -> Fitted {
    let (settings, recorder) = (&resolved(data, given, settings).unwrap(), Recorder::default());
    let fit = factorize(data, given, settings, None, &recorder);
    let (fit, trace) =
        (fit.unwrap_or_else(|error| panic!("{}: {error}", settings.solver)), recorder.trace.take());
    Fitted {
        w: array(&fit.w),
        h: array(&fit.h),
        result: fit.result,
        trace,
        warnings: fit.warnings.into_iter().map(|warning| warning.code).collect(),
    }
}

pub fn fit(v: &Array2<f64>, settings: &Settings) -> Fitted {
    fit_matrix(&Matrix::Dense(dense(v)), &Given::default(), settings)
}

fn fit_from(v: &Array2<f64>, w: &Array2<f64>, h: &Array2<f64>, settings: &Settings) -> Fitted {
    let given = Given { w: Some(dense(w)), h: Some(dense(h)), fixed: None, ..Given::default() };
    fit_matrix(&Matrix::Dense(dense(v)), &given, settings)
}

fn solvers() -> impl Iterator<Item = Solver> {
    <Solver as strum::VariantArray>::VARIANTS
        .iter()
        .copied()
        .filter(|&solver| solver != Solver::Auto)
}

fn smoothing(rank: usize, theta: f64) -> Array2<f64> {
    Array2::eye(rank) * (1.0 - theta) + theta / rank as f64
}

/// The relative error and the projected gradient norm, by their definitions.
fn measures(v: &Array2<f64>, Fitted { w, h, .. }: &Fitted, theta: f64) -> (f64, f64) {
    let s = smoothing(h.nrows(), theta);
    let residual = w.dot(&s).dot(h) - v;
    let projected = |mut g: Array2<f64>, x: &Array2<f64>| {
        g.zip_mut_with(x, |g, &x| *g = if x > 0.0 { *g } else { g.min(0.0) });
        norm(&g)
    };
    let gradients = [residual.dot(&s.dot(h).t()), w.dot(&s).t().dot(&residual)];
    let [for_w, for_h] = gradients;
    (norm(&residual) / norm(v), projected(for_w, w).hypot(projected(for_h, h)))
}

fn central_differences(x: &Array2<f64>, f: impl Fn(&Array2<f64>) -> f64) -> Array2<f64> {
    Array2::from_shape_fn(x.dim(), |at| {
        let [up, down] = [1e-6, -1e-6].map(|nudge| {
            let mut x = x.clone();
            x[at] += nudge;
            f(&x)
        });
        (up - down) / 2e-6
    })
}
