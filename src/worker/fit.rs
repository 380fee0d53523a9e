//! From a job's stored inputs to its labelled factors.

use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::factorize::{self, FitError, FitResult, Given, TracePoint};
use crate::jobs::{Missing, Params};
use crate::kernels::Side;
use crate::matrix::{Dense, Labelled, Labels, Matrix, alignment};
use crate::store::{MatrixInfo, Store, StoreError};
use crate::warning::Warning;

/// What passes between the solver's thread and the task that watches over it.
#[derive(Default)]
pub struct Monitor {
    pub cancel: AtomicBool,
    points: Mutex<Vec<TracePoint>>,
}

impl Monitor {
    fn points(&self) -> MutexGuard<'_, Vec<TracePoint>> {
        self.points.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take_points(&self) -> Vec<TracePoint> {
        std::mem::take(&mut self.points())
    }

    pub fn put_back(&self, earlier: Vec<TracePoint>) {
        self.points().splice(0..0, earlier);
    }
}

/// The trace keeps every iteration below 10000, every tenth below 100000, and so on.
fn is_traced(iteration: u64) -> bool {
    iteration.is_multiple_of(10_u64.pow(iteration.max(1).ilog10().saturating_sub(3)))
}

pub struct Inputs {
    params: Params,
    v: Labelled,
    w: Option<Labelled>,
    h: Option<Labelled>,
}

pub struct Solved {
    pub result: FitResult,
    pub warnings: Vec<Warning>,
    pub w: (MatrixInfo, Labelled),
    pub h: (MatrixInfo, Labelled),
}

impl Inputs {
    pub async fn load(store: &Store, params: Params) -> Result<Self, StoreError> {
        let ids = &params.inputs;
        let factor = async |side| match ids.factor(side) {
            Some(id) => store.load(id).await.map(Some),
            None => Ok(None),
        };
        let (v, w, h) =
            (store.load(&ids.matrix_id).await?, factor(Side::W).await?, factor(Side::H).await?);
        Ok(Self { params, v, w, h })
    }

    /// Blocks for as long as the fit takes.
    pub fn solve(self, monitor: &Monitor) -> Result<Solved, FitError> {
        let Labelled { mut matrix, labels } = self.v;
        if self.params.missing == Missing::Zero {
            matrix.values_mut().zero_missing();
        }
        let fixed = self.params.inputs.fixed();
        // A fixed factor keeps its labels, and its names for the components go to both factors.
        let [of_w, of_h] = [(Side::W, &self.w), (Side::H, &self.h)].map(|(side, factor)| {
            factor
                .as_ref()
                .filter(|_| fixed == Some(side))
                .map(|factor| factor.labels.clone())
                .unwrap_or_default()
        });
        let given = Given {
            w: self.w.map(|w| aligned(w, Side::W, &labels)),
            h: self.h.map(|h| aligned(h, Side::H, &labels)),
            fixed,
        };
        let mut skipped = None;
        let mut trace = |point: TracePoint| {
            skipped = (!is_traced(point.iteration)).then_some(point);
            monitor.points().extend(skipped.is_none().then_some(point));
        };
        let settings = &self.params.settings;
        let fit = factorize::factorize(&matrix, &given, settings, &monitor.cancel, &mut trace);
        monitor.points().extend(skipped);
        let fit = fit?;

        let components = of_w.cols.or(of_h.rows);
        let described = |factor: Dense, rows, cols| {
            let matrix = Matrix::Dense(factor);
            (MatrixInfo::of(&matrix), Labelled { matrix, labels: Labels { rows, cols } })
        };
        Ok(Solved {
            result: fit.result,
            warnings: fit.warnings,
            w: described(fit.w, labels.rows.or(of_w.rows), components.clone()),
            h: described(fit.h, components, labels.cols.or(of_h.cols)),
        })
    }
}

/// A given factor, in the order of V's labels. Submission has checked that there is one.
fn aligned(factor: Labelled, side: Side, v: &Labels) -> Dense {
    let order = match side {
        Side::W => alignment(v.rows.as_deref(), factor.labels.rows.as_deref()),
        Side::H => alignment(v.cols.as_deref(), factor.labels.cols.as_deref()),
    };
    let x = factor.matrix.into_dense();
    match (order.ok().flatten(), side) {
        (None, _) => x,
        (Some(order), Side::W) => Dense::from_fn(x.rows, x.cols, |i, k| x.get(order[i], k)),
        (Some(order), Side::H) => Dense::from_fn(x.rows, x.cols, |k, j| x.get(k, order[j])),
    }
}
