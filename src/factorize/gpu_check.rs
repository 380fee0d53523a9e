//! The self-check of a GPU: small fits that go through every kernel, and must match the CPU's.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::backend::cuda::{self, Algorithm, Card, Resident};
use super::backend::{BackendError, Batch, RunInBatch};
use super::fit::{Watcher, factorize};
use super::noise::mean;
use super::objective::{Given, Observations, Reliability};
use super::report::{Fit, TracePoint};
use super::spec::{FitPlan, Init, L1, Precision, Request, Shape, Shrink, SolverOptions, check};
use crate::kernels::Side;
use crate::matrix::{Dense, Matrix, Sparse};

/// The test matrix is large enough for precision=auto to begin in TF32, and for the GPU to split a
/// line into several segments.
const SHAPE: (usize, usize) = (450, 420);
const RANK: usize = 4;
const ITERATIONS: u64 = 5;
/// For each precision, how far the factors may be from the CPU's, as a share of their norm. The
/// bound for `auto` is loose because TF32 has only three digits.
const PRECISIONS: [(Precision, f64); 3] =
    [(Precision::F64, 1e-8), (Precision::F32, 2e-3), (Precision::Auto, 3e-2)];

struct Recorder {
    cancel: AtomicBool,
    run_in_batch: Option<RunInBatch>,
    /// The loss and the error at each iteration.
    errors: RefCell<Vec<f64>>,
}

impl Watcher for Recorder {
    fn cancel(&self) -> &AtomicBool {
        &self.cancel
    }

    fn run_in_batch(&self) -> Option<&RunInBatch> {
        self.run_in_batch.as_ref()
    }

    fn wants_point(&self, _: u64) -> bool {
        true
    }

    fn point(&self, point: TracePoint) {
        self.errors.borrow_mut().extend([point.objective, point.relative_error]);
    }
}

pub fn check_gpu(card: &Card) -> Result<(), BackendError> {
    let ((rows, cols), mut rng) = (SHAPE, Pcg64Mcg::seed_from_u64(1));
    let level = |i: usize, j: usize| if i % RANK == j % RANK { 9.0 } else { 1.0 };
    let v = Dense::from_fn(rows, cols, |i, j| level(i, j) * (rng.random::<f64>() - 0.2).max(0.0));
    let (v, weights) =
        (Matrix::Dense(v), Dense::from_fn(rows, cols, |i, _| 1.0 / (1 + i % 3) as f64));
    let sparse = Matrix::Sparse(Sparse::from_entries(SHAPE, v.entries()));
    let held = v.entries().filter(|(i, j, _)| (7 * i + j) % 61 == 0).map(|(i, j, _)| (i, j, 1.0));
    let held = Matrix::Sparse(Sparse::from_entries(SHAPE, held));
    let weights = Some(Reliability::Weights(Matrix::Dense(weights)));
    let (hals, multiplicative) = (Algorithm::Hals, Algorithm::Multiplicative);
    for (name, algorithm, v, weights) in [
        ("sparse least squares", hals, sparse.clone(), None),
        ("sparse KL", multiplicative, sparse, None),
        ("dense KL", multiplicative, v.clone(), None),
        ("weighted KL", multiplicative, v, weights),
    ] {
        let loss = algorithm.loss();
        let whole = Observations::new(v, weights, loss);
        let resident = Arc::new(Resident::upload(card, &whole, loss, true)?);
        let batch = Batch::Gpu(Arc::new(cuda::Batch::open(card, (resident, &whole), RANK, 2)?));
        let resampled = whole.with_lines(Side::W, &Vec::from_iter((0..rows).map(|i| i * i % rows)));
        let without = whole.without(&held, loss);
        for (data, (precision, allowed)) in
            [&resampled, &without].into_iter().flat_map(|data| PRECISIONS.map(|each| (data, each)))
        {
            let plan = plan_for(algorithm, precision, data);
            let [on_cpu, on_gpu] =
                [None, Some(RunInBatch::new(batch.clone(), 1))].map(|run_in_batch| {
                    let recorder =
                        Recorder { cancel: false.into(), run_in_batch, errors: RefCell::default() };
                    let fit = factorize(data, &Given::default(), &plan, None, &recorder);
                    fit.map(|fit| (fit, recorder.errors.take()))
                });
            let on_gpu = on_gpu.map_err(|error| BackendError(format!("{name}: {error}")))?;
            let distance = distance(&on_gpu, &on_cpu.expect("the CPU can fit these"));
            if distance.is_nan() || distance > allowed {
                return Err(BackendError(format!(
                    "{name} at precision={precision} is {distance:.1e} from the CPU's fit"
                )));
            }
        }
    }
    Ok(())
}

/// The plan has one sweep in each step, since the CPU and the GPU then take exactly the same steps.
fn plan_for(algorithm: Algorithm, precision: Precision, data: &Observations) -> FitPlan {
    let extrapolate = (algorithm == Algorithm::Multiplicative).then_some(true);
    let request = Request {
        rank: Some(RANK.into()),
        loss: algorithm.loss(),
        precision,
        solver: algorithm.solver(),
        solver_options: SolverOptions {
            max_inner_iterations: Some(1),
            extrapolate,
            ..SolverOptions::default()
        },
        init: Init::Nndsvda,
        tol: 0.0,
        max_iterations: ITERATIONS,
        // If cells are held out, the CPU and the GPU would compute the penalty's bound at different
        // moments of a step, and so would not agree.
        l1_w: L1::Given(if data.gaps().is_some() { 0.0 } else { 0.01 }),
        shrink: Shrink::None,
        ..Request::default()
    };
    let shape = Shape { rows: SHAPE.0, cols: SHAPE.1, weighted: true, ..Shape::default() };
    check(&request, &shape).expect("these parameters go together").fit
}

/// How far a fit on the GPU is from the CPU's. It is the sum of the relative distances of W and of
/// H, and of the mean relative difference between the two traces.
fn distance((found, errors): &(Fit, Vec<f64>), (expected, cpu_errors): &(Fit, Vec<f64>)) -> f64 {
    let apart = |found: &Dense, expected: &Dense| {
        let cells =
            (0..expected.values.len()).map(|at| (found.values.get(at), expected.values.get(at)));
        let (gap, size) = cells.fold((0.0, 0.0), |(gap, size), (found, expected): (f64, f64)| {
            (gap + (found - expected).powi(2), size + expected * expected)
        });
        f64::sqrt(gap / size)
    };
    let of_errors = mean(errors.iter().zip(cpu_errors).map(|(own, cpu)| (own / cpu - 1.0).abs()));
    apart(&found.w, &expected.w) + apart(&found.h, &expected.h) + of_errors
}
