//! What holds for a whole fit, whatever the solver.

use ndarray_linalg::SVD;
use proptest::prelude::*;
use strum::VariantArray;

use super::*;
use crate::kernels::{Cores, Instructions};
use crate::testing::{assert_close, seeded, sparse, uniform};

/// A matrix of rank 6 plus noise, large enough for `precision=auto` to begin in `f32`.
fn noisy() -> Array2<f64> {
    uniform(400, 6, 1).dot(&uniform(6, 250, 2).mapv(|x| x * x)) + uniform(400, 250, 3) * 0.5
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_result_describes_the_served_factors(
        rows in 3..40_usize,
        cols in 3..40_usize,
        theta in prop::sample::select(vec![0.0, 0.4, 1.0]),
        init in prop::sample::select(Init::VARIANTS),
        precision in prop::sample::select(Precision::VARIANTS),
        is_sparse: bool,
        seed: u64,
    ) {
        let v = uniform(rows, cols, seed).mapv(|value| 50.0 * (value - 0.1).max(0.0));
        let matrix = if is_sparse { sparse(&v) } else { Matrix::Dense(dense(&v)) };
        for solver in solvers() {
            let request =
                Request { solver, theta, init, precision, seed, max_iterations: 4, ..Request::at_rank(2) };
            let fitted = fit_matrix(&matrix, &Given::default(), &request);
            let (error, gradient_norm) = measures(&v, &fitted, theta);
            let result = &fitted.result;
            prop_assert!(fitted.w.iter().chain(&fitted.h).all(|&value| value >= 0.0), "{}", solver);
            prop_assert!((result.relative_error - error).abs() < 1e-9, "{}", solver);
            prop_assert!((result.objective / (0.5 * (error * norm(&v)).powi(2)) - 1.0).abs() < 1e-7);
            prop_assert!((result.projected_gradient_norm - gradient_norm).abs() < 1e-7, "{}", solver);
            prop_assert!(error <= fitted.trace[0].relative_error + 1e-5, "{}", solver);
            let iterations: Vec<u64> = fitted.trace.iter().map(|point| point.iteration).collect();
            prop_assert_eq!(iterations, Vec::from_iter(0..=result.iterations));
        }
    }
}

#[test]
fn rank_one_reaches_the_leading_singular_pair() {
    let v = uniform(30, 20, 4);
    let (_, values, _) = v.svd(false, false).unwrap();
    let best = (1.0 - (values[0] / norm(&v)).powi(2)).sqrt();
    for solver in solvers() {
        let found =
            fit(&v, &Request { solver, init: Init::Random, tol: 1e-9, ..Request::at_rank(1) });
        assert!((found.result.relative_error - best).abs() < 1e-7, "{solver}: {:?}", found.result);
    }
}

#[test]
fn the_papers_rule_ends_at_a_kkt_point() {
    let v = uniform(30, 25, 5);
    for (solver, theta) in
        [Solver::Ehals, Solver::Apbb2].into_iter().flat_map(|s| [(s, 0.0), (s, 0.5)])
    {
        let stop = StopRule::ProjectedGradient;
        let found = fit(&v, &Request { solver, theta, stop, tol: 1e-6, ..Request::at_rank(4) });
        assert_eq!(found.result.stop_reason, StopReason::ProjectedGradient, "{solver}");
        assert!(measures(&v, &found, theta).1 <= 1.001e-6 * found.trace[0].projected_gradient_norm);
    }
}

#[test]
fn scaling_the_matrix_scales_only_the_factors() {
    for v in [noisy(), uniform(20, 15, 6)] {
        let plain = fit(&v, &Request::at_rank(6));
        for scale in [1e-30, 1e30] {
            let scaled = fit(&(&v * scale), &Request::at_rank(6));
            assert_eq!(scaled.result.iterations, plain.result.iterations);
            assert!((scaled.result.relative_error - plain.result.relative_error).abs() < 1e-12);
            assert_close(&(scaled.w / scale.sqrt()), &plain.w, 1e-8);
            assert_close(&(scaled.h / scale.sqrt()), &plain.h, 1e-8);
        }
    }
}

#[test]
fn the_thread_count_changes_no_bit() {
    let v = uniform(700, 300, 7).mapv(|value| (value - 0.5).max(0.0));
    for matrix in [Matrix::Dense(dense(&v)), sparse(&v)] {
        for solver in solvers().filter(|&solver| solver != Solver::Sqp) {
            let request = Request { solver, max_iterations: 2, ..Request::at_rank(5) };
            let [one, five] = [1, 5].map(|threads| {
                let cores = Cores::new(threads, Instructions::best());
                cores.run(|| fit_matrix(&matrix, &Given::default(), &request))
            });
            assert!(one.w == five.w && one.h == five.h, "{solver}");
        }
    }
}

#[test]
fn every_instruction_set_finds_the_same_fit() {
    let v = noisy();
    let errors = Instructions::available().into_iter().map(|instructions| {
        Cores::new(2, instructions).run(|| fit(&v, &Request::at_rank(6)).result.relative_error)
    });
    let errors: Vec<f64> = errors.collect();
    assert!(errors.iter().all(|error| (error / errors[0] - 1.0).abs() < 1e-4), "{errors:?}");
}

#[test]
fn single_precision_is_used_until_it_would_limit_the_answer() {
    assert_eq!(fit(&noisy(), &Request::at_rank(6)).result.precision, Precision::F32);
    let finer = fit(&noisy(), &Request { tol: 1e-9, ..Request::at_rank(6) });
    assert_eq!(finer.result.precision, Precision::F64);

    let thin = |x: Array2<f64>| x.mapv(|value| (value - 0.5).max(0.0));
    let exact = thin(uniform(400, 6, 1)).dot(&thin(uniform(6, 250, 2)));
    let found = fit(&exact, &Request::at_rank(6));
    assert!(found.result.converged && found.result.relative_error < 1e-8, "{:?}", found.result);
    assert!((found.result.relative_error - measures(&exact, &found, 0.0).0).abs() < 1e-14);
}

#[test]
fn a_badly_scaled_start_does_not_end_the_fit_early() {
    let (v, w, h) = (uniform(40, 30, 8), uniform(40, 3, 1), uniform(3, 30, 2));
    let reachable = fit(&v, &Request::at_rank(3)).result.relative_error;
    let lopsided = &w * &ndarray::array![1e4, 1.0, 1e-4];
    for solver in [Solver::Ehals, Solver::Apbb2] {
        let request = Request { solver, ..Request::at_rank(3) };
        let from_both = [1e-100, 1e-3, 1e4, 1e200]
            .map(|scale| fit_from(&v, &(&w * scale), &(&h * scale), &request));
        let only_w = Given { w: Some(dense(&lopsided)), ..Given::default() };
        for found in
            from_both.into_iter().chain([fit_matrix(&Matrix::Dense(dense(&v)), &only_w, &request)])
        {
            assert!(found.result.relative_error < 1.01 * reachable, "{solver}: {:?}", found.result);
        }
    }
}

#[test]
fn a_failed_extrapolation_is_not_taken_for_convergence() {
    for seed in 0..24 {
        let v = uniform(40, 4, seed).dot(&uniform(4, 30, 100 + seed));
        let found = fit(&v, &Request::at_rank(4));
        let continued = fit_from(&v, &found.w, &found.h, &Request::at_rank(4));
        let errors = [found, continued].map(|fitted| fitted.result.relative_error);
        assert!(errors[0] < 1e-6 || errors[0] < 1.1 * errors[1], "seed {seed}: {errors:?}");
    }
}

#[test]
fn the_identity_is_fitted_exactly_at_full_rank() {
    for size in 2..=32 {
        let found = fit(&Array2::eye(size), &Request::at_rank(size));
        assert!(found.result.relative_error < 1e-6, "{size}: {:?}", found.result);
    }
}

#[test]
fn small_components_that_do_help_are_not_called_redundant() {
    let mut dominated = uniform(30, 20, 9);
    dominated.column_mut(0).mapv_inplace(|value| 1e4 * value);
    for v in [dominated, uniform(30, 20, 9) + 1000.0] {
        let warnings = fit(&v, &Request::at_rank(5)).warnings;
        assert!(!warnings.iter().any(|code| code == "redundant_components"));
    }
}

#[test]
fn nndsvd_recovers_blocks_without_an_iteration() {
    // Each block is one singular pair, and already nonnegative.
    let v =
        Array2::from_shape_fn(
            (40, 60),
            |(i, j)| if i / 10 == j / 15 { (1 + i / 10) as f64 } else { 0.0 },
        );
    let found = fit(&v, &Request { init: Init::Nndsvd, max_iterations: 0, ..Request::at_rank(4) });
    assert!(found.result.relative_error < 1e-10);
}

#[test]
fn retries_never_lose_the_first_result_and_sometimes_beat_it() {
    let gains = (0..12).map(|seed| {
        let v = uniform(14, 12, seed).mapv(|value| value.powi(6));
        let [once, retried] = [Solver::Ehals, Solver::Auto]
            .map(|solver| fit(&v, &Request { solver, ..Request::at_rank(5) }));
        assert!(
            retried.result.converged
                && retried
                    .trace
                    .iter()
                    .map(|point| point.iteration)
                    .eq(0..=retried.result.iterations)
        );
        once.result.relative_error / retried.result.relative_error
    });
    let gains: Vec<f64> = gains.collect();
    assert!(
        gains.iter().all(|&gain| gain >= 1.0) && gains.iter().any(|&gain| gain > 1.001),
        "{gains:?}"
    );
}
