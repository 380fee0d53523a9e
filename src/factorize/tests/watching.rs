//! A fit measures only what its watcher wants, and what the watcher wants does not change the fit.

use strum::VariantArray;

use super::streaming::counts;
use super::*;
use crate::factorize::spec::L1;

/// Returns the fit, and the points that the `recorder` has received with their times set to zero.
fn watched(request: &Request, recorder: &Recorder) -> (Fit, Vec<TracePoint>) {
    let data = Observations::new(Matrix::Dense(dense(&counts())), None, request.loss);
    let request = resolved(&data, &Given::default(), request).unwrap();
    let fit = factorize(&data, &Given::default(), &request, None, recorder).unwrap();
    let timeless = |point| TracePoint { seconds: 0.0, ..point };
    (fit, recorder.trace.take().into_iter().map(timeless).collect())
}

#[test]
fn a_thinner_trace_changes_no_bit_of_the_fit_or_of_its_points() {
    let plain = Request { init: Init::Random, max_iterations: 150, ..Request::at_rank(4) };
    let rules = StopRule::VARIANTS.iter().map(|&stop| Request {
        stop,
        tol: 1e-3,
        solver: Solver::Apbb2,
        ..plain.clone()
    });
    let solver_options = SolverOptions { polish: Some(true), ..SolverOptions::default() };
    let ehals = Request { solver: Solver::Ehals, ..plain.clone() };
    for request in rules.chain([
        Request { precision: Precision::F32, ..ehals.clone() },
        Request { l1_w: L1::Given(0.01), ..ehals.clone() },
        Request { theta: 0.2, ..ehals.clone() },
        Request { solver: Solver::Hals, ..plain.clone() },
        Request { solver_options, ..ehals },
    ]) {
        let [(whole, all), (thin, some)] = [None, Some(7)]
            .map(|stride| watched(&request, &Recorder { stride, ..Recorder::default() }));
        assert!(
            array(&whole.w) == array(&thin.w) && array(&whole.h) == array(&thin.h),
            "{request:?}"
        );
        let is_wanted = |point: &&TracePoint| {
            point.iteration.is_multiple_of(7)
                || point.iteration == whole.result.iterations
                || request.stop == StopRule::ProjectedGradient
        };
        assert!(all.len() > 3 && all.iter().filter(is_wanted).eq(&some), "{request:?}");
    }
}

#[test]
fn after_a_rise_a_checkpoint_has_the_best_factors_unless_it_is_only_to_resume_from() {
    let request =
        Request { init: Init::Random, tol: 0.0, max_iterations: 80, ..Request::at_rank(6) };
    let (_, trace) = watched(&request, &Recorder::default());
    let rise =
        trace.windows(2).find(|pair| pair[1].relative_error > pair[0].relative_error).unwrap();
    let request = Request { max_iterations: rise[1].iteration + 1, ..request };
    // If checkpoints are only for resuming, the recorder gets no point after the first, and so
    // takes a checkpoint at every later step.
    for (only_resumes, points, expected) in
        [(false, rise[1].iteration, rise[0]), (true, 1, rise[1])]
    {
        let checkpoint_at = Some(points as usize);
        let recorder =
            Recorder { stride: Some(1000), checkpoint_at, only_resumes, ..Recorder::default() };
        watched(&request, &recorder);
        let Checkpoint { w, h, resume_point } = recorder.checkpoint.take().unwrap();
        let error = norm(&(array(&w).dot(&array(&h)) - counts())) / norm(&counts());
        assert_eq!(resume_point.iteration, rise[1].iteration);
        assert!((error / expected.relative_error - 1.0).abs() < 1e-11, "{error} {rise:?}");
    }
}
