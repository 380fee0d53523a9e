//! From a job's stored inputs to its labelled factors.

use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::factorize::{self, FitError, FitResult, Given, TracePoint};
use crate::jobs::{Missing, Params};
use crate::matrix::{Dense, Labelled, Matrix};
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
    w0: Option<Labelled>,
    h0: Option<Labelled>,
}

pub struct Solved {
    pub result: FitResult,
    pub warnings: Vec<Warning>,
    pub w: (MatrixInfo, Labelled),
    pub h: (MatrixInfo, Labelled),
}

impl Inputs {
    pub async fn load(store: &Store, params: Params) -> Result<Self, StoreError> {
        let optional = async |id: &Option<String>| match id {
            Some(id) => store.load(id).await.map(Some),
            None => Ok(None),
        };
        let ids = &params.inputs;
        let v = store.load(&ids.matrix_id).await?;
        let (w0, h0) = (optional(&ids.w0_id).await?, optional(&ids.h0_id).await?);
        Ok(Self { params, v, w0, h0 })
    }

    /// Blocks for as long as the fit takes.
    pub fn solve(self, monitor: &Monitor) -> Result<Solved, FitError> {
        let Labelled { mut matrix, row_labels, col_labels } = self.v;
        if self.params.missing == Missing::Zero {
            matrix.values_mut().zero_missing();
        }
        let dense = |factor: Labelled| factor.matrix.into_dense();
        let given = Given { w: self.w0.map(dense), h: self.h0.map(dense) };
        let mut skipped = None;
        let mut trace = |point: TracePoint| {
            skipped = (!is_traced(point.iteration)).then_some(point);
            monitor.points().extend(skipped.is_none().then_some(point));
        };
        let settings = &self.params.settings;
        let fit = factorize::factorize(&matrix, &given, settings, &monitor.cancel, &mut trace);
        monitor.points().extend(skipped);
        let fit = fit?;

        let described = |factor: Dense, row_labels, col_labels| {
            let matrix = Matrix::Dense(factor);
            (MatrixInfo::of(&matrix), Labelled { matrix, row_labels, col_labels })
        };
        Ok(Solved {
            result: fit.result,
            warnings: fit.warnings,
            w: described(fit.w, row_labels, None),
            h: described(fit.h, None, col_labels),
        })
    }
}
