//! Fits checked against closed forms, the KKT conditions and errors recomputed with BLAS.

mod definition;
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
use super::loss::LossParameters;
use super::loss::tests::example;
use super::objective::{Given, Observations, Reliability};
use super::report::{Fit, FitResult, StopReason, TracePoint};
use super::spec::{
    Feature, Init, ModelKind, Normalize, Precision, Refusal, Request, Shape, Shrink, Solver,
    SolverOptions, StopRule, SumToOne,
};
use super::spec::{FitPlan, Role, check};
use crate::factorize::loss::Loss;
use crate::kernels::Side;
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
    /// The recorder wants a point at every multiple of this many iterations, or at all if it is
    /// `None`.
    stride: Option<u64>,
    /// The recorder wants a checkpoint while its trace has this many points.
    checkpoint_at: Option<usize>,
    /// Whether its checkpoints are only for resuming, and are never served.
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

pub fn resolved(data: &Observations, given: &Given, request: &Request) -> Result<FitPlan, Refusal> {
    let ((rows, cols), weighted) = (data.shape(), data.weights.is_some());
    let starts = [(Role::W0, Side::W), (Role::H0, Side::H)].into_iter();
    let is_start =
        |&(_, side): &(Role, Side)| given.factor(side).is_some() && given.fixed != Some(side);
    let roles = starts.filter(is_start).map(|(role, _)| role).collect();
    let nonzeros = data.v.summary().nonzeros;
    let shape = Shape { rows, cols, nonzeros, roles, fixed: given.fixed, weighted, signed: false };
    Ok(check(request, &shape)?.fit)
}

/// The request with this loss, and with ordinary values for the parameters that the loss has.
fn under(loss: Loss, request: Request) -> Request {
    let LossParameters { dispersion, beta } = example(loss).parameters();
    Request { loss, dispersion, beta, ..request }
}

fn fit_matrix(v: &Matrix, given: &Given, request: &Request) -> Fitted {
    fit_data(&Observations::new(v.clone(), None, request.loss), given, request)
}

fn fit_data(data: &Observations, given: &Given, request: &Request) -> Fitted {
    let (request, recorder) = (&resolved(data, given, request).unwrap(), Recorder::default());
    let fit = factorize(data, given, request, None, &recorder);
    let (fit, trace) = (
        fit.unwrap_or_else(|error| panic!("{}: {error}", request.solver())),
        recorder.trace.take(),
    );
    Fitted {
        w: array(&fit.w),
        h: array(&fit.h),
        result: fit.result,
        trace,
        warnings: fit.warnings.into_iter().map(|warning| warning.code).collect(),
    }
}

pub fn fit(v: &Array2<f64>, request: &Request) -> Fitted {
    fit_matrix(&Matrix::Dense(dense(v)), &Given::default(), request)
}

fn fit_from(v: &Array2<f64>, w: &Array2<f64>, h: &Array2<f64>, request: &Request) -> Fitted {
    let given = Given { w: Some(dense(w)), h: Some(dense(h)), fixed: None, ..Given::default() };
    fit_matrix(&Matrix::Dense(dense(v)), &given, request)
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

fn losses_in_blocks() -> impl Iterator<Item = Loss> {
    <Loss as strum::VariantArray>::VARIANTS
        .iter()
        .copied()
        .filter(|loss| loss.properties().works_in_blocks)
}
