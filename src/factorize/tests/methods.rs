//! What sets the methods apart, and the formulas that they rest on.

use super::*;
use crate::factorize::objective::{Pair, Problem, SIDES, ScaledObservations};
use crate::factorize::solvers::{State, gradient, quartic};
use crate::kernels::{Operand, Scaled, Side, WideMatrix};
use crate::testing::{assert_close, sparse, to_array, uniform};

fn iterations(solver: Solver, rank: usize, max_iterations: u64) -> Request {
    Request { solver, tol: 0.0, max_iterations, ..Request::at_rank(rank) }
}

/// A matrix whose largest entry is 1, so that a fit's scaled units are the same as the user's.
fn unit_matrix() -> Array2<f64> {
    let mut v = uniform(9, 7, 1).mapv(|value| (value - 0.2).max(0.0));
    v[[0, 0]] = 1.0;
    v
}

fn divergence(v: &Array2<f64>, y: &Array2<f64>) -> f64 {
    v.iter().zip(y).map(|(&v, &y)| if v > 0.0 { v * (v / y).ln() - v + y } else { y }).sum()
}

#[test]
fn no_two_names_give_the_same_iterates_except_the_exact_methods() {
    use Solver::*;
    let (v, w, h) = (uniform(30, 24, 1), uniform(30, 6, 2), uniform(6, 24, 3));
    let exact = [ActiveSet, ActiveSetGroup, ActiveSetUpdate, Bpp];
    // Thirty iterations are enough for every line search to have acted.
    let fits: Vec<_> = solvers()
        .map(|solver| (solver, fit_from(&v, &w, &h, &iterations(solver, 6, 30))))
        .collect();
    for (at, (one, first)) in fits.iter().enumerate() {
        for (another, second) in &fits[..at] {
            let distance = norm(&(&first.w - &second.w)) / norm(&first.w);
            if exact.contains(one) && exact.contains(another) {
                assert!(distance < 1e-10, "{one} and {another} differ by {distance:e}");
            } else if [one, another]
                .iter()
                .all(|solver| exact.contains(solver) || **solver == AdiNewton)
            {
                // Newton's method converges to the exact solution too, by its own iterations.
                assert!(
                    distance < 1e-4
                        && first.result.inner_iterations != second.result.inner_iterations,
                    "{distance:e}"
                );
            } else {
                assert!(distance > 1e-6, "{one} and {another} are the same");
            }
        }
    }
}

#[test]
fn a_fit_never_climbs_unless_its_method_may() {
    for theta in [0.0, 0.5] {
        for solver in solvers().filter(|solver| !solver.can_worsen()) {
            let request = Request { theta, init: Init::Random, ..iterations(solver, 3, 40) };
            let values: Vec<f64> = fit(&uniform(14, 11, 4), &request)
                .trace
                .iter()
                .map(|point| point.objective)
                .collect();
            assert!(
                values.is_sorted_by(|before, after| after <= &(before * (1.0 + 1e-12))),
                "{solver}: {values:?}"
            );
        }
    }
}

#[test]
fn every_method_ends_near_a_local_minimum_with_and_without_smoothing() {
    let v = uniform(14, 3, 5).mapv(|x| x * x).dot(&uniform(3, 11, 6).mapv(|x| x * x))
        + uniform(14, 11, 7) * 0.1;
    for theta in [0.0, 0.4] {
        for solver in solvers() {
            let Fitted { w, h, result, .. } =
                fit(&v, &Request { solver, theta, tol: 1e-6, ..Request::at_rank(3) });
            let polished =
                fit_from(&v, &w, &h, &Request { theta, ..iterations(Solver::Bpp, 3, 200) });
            assert!(
                result.relative_error < 1.005 * polished.result.relative_error,
                "{solver}: {result:?}"
            );
        }
    }
}

#[test]
fn gradients_and_shepherds_quartic_match_the_objective() {
    let (v, w, h) = (unit_matrix(), uniform(9, 3, 2), uniform(3, 7, 3));
    let (request, s) = (Request { theta: 0.3, ..Request::at_rank(3) }, smoothing(3, 0.3));
    let objective = |w: &Array2<f64>, h: &Array2<f64>| 0.5 * norm(&(w.dot(&s).dot(h) - &v)).powi(2);
    for matrix in [Matrix::Dense(dense(&v)), sparse(&v)] {
        let scaled = Scaled::new(&matrix, 3);
        let operand = Operand::<f64>::packed(&scaled);
        let x =
            Pair { w: WideMatrix::from_array(&w.t().to_owned()), h: WideMatrix::from_array(&h) };
        let data = Observations::new(matrix.clone(), None, request.loss);
        let plan = request.planned();
        let problem =
            Problem::new(&ScaledObservations::new(&data, &plan), &Given::default(), &plan);
        let state = State::new(&operand, problem, x);
        let g = gradient(&state);
        let (for_w, for_h) = (to_array(&g.w).t().to_owned(), to_array(&g.h));
        assert_close(&for_w, &central_differences(&w, |w| objective(w, &h)), 1e-8);
        assert_close(&for_h, &central_differences(&h, |h| objective(&w, h)), 1e-8);

        let quartic = quartic(&state, &g);
        for mu in [0.01, 0.1, 1.0, -0.5] {
            let change =
                quartic.iter().rev().fold(0.0, |sum, coefficient| (sum + coefficient) * mu);
            let reached = objective(&(&w - &for_w * mu), &(&h - &for_h * mu));
            assert!(((state.objective() + change) / reached - 1.0).abs() < 1e-12);
        }
    }
}

#[test]
fn mu_takes_the_steps_of_lee_and_seung() {
    let (v, w, h) = (unit_matrix() * 5.0, uniform(9, 3, 2), uniform(3, 7, 3));
    for (loss, theta) in
        [(Loss::Frobenius, 0.0), (Loss::Frobenius, 0.6), (Loss::Kl, 0.0), (Loss::Kl, 0.6)]
    {
        let s = smoothing(3, theta);
        // Han (1.17), or Chen (II.3), for V ≈ A·X.
        let update = |v: &Array2<f64>, a: Array2<f64>, x: &Array2<f64>| match loss {
            Loss::Frobenius => x * &a.t().dot(v) / a.t().dot(&a).dot(x),
            Loss::Kl => x * &a.t().dot(&(v / &a.dot(x))) / a.t().dot(&Array2::ones(v.dim())),
            _ => unreachable!("they are not Lee and Seung's"),
        };
        let next_w =
            update(&v.t().to_owned(), s.dot(&h).t().to_owned(), &w.t().to_owned()).t().to_owned();
        let next_h = update(&v, next_w.dot(&s), &h);
        for matrix in [Matrix::Dense(dense(&v)), sparse(&v)] {
            let given =
                Given { w: Some(dense(&w)), h: Some(dense(&h)), fixed: None, ..Given::default() };
            let found = fit_matrix(
                &matrix,
                &given,
                &Request { loss, theta, ..iterations(Solver::Mu, 3, 1) },
            );
            // The components are served in another scale.
            let scale = next_w.sum_axis(ndarray::Axis(0)) / found.w.sum_axis(ndarray::Axis(0));
            assert_close(&(found.w * &scale), &next_w, 1e-13);
            assert_close(&(&found.h.t() / &scale).reversed_axes(), &next_h, 1e-13);
        }
    }
}

#[test]
fn the_kl_measures_match_their_definitions_and_the_divergence_never_climbs() {
    let (v, s) = (unit_matrix() * 40.0, smoothing(3, 0.2));
    for matrix in [Matrix::Dense(dense(&v)), sparse(&v)] {
        let request = Request { loss: Loss::Kl, theta: 0.2, ..iterations(Solver::Mu, 3, 6) };
        let found = fit_matrix(&matrix, &Given::default(), &request);
        let Fitted { w, h, result, trace, .. } = &found;
        let loss = |w: &Array2<f64>, h: &Array2<f64>| divergence(&v, &w.dot(&s).dot(h));
        assert!((result.objective / loss(w, h) - 1.0).abs() < 1e-12);
        assert!((result.relative_error - measures(&v, &found, 0.2).0).abs() < 1e-12);
        let gradient_norm = norm(&central_differences(w, |w| loss(w, h)))
            .hypot(norm(&central_differences(h, |h| loss(w, h))));
        assert!((result.projected_gradient_norm / gradient_norm - 1.0).abs() < 1e-5);
        assert!(trace.is_sorted_by(|before, after| after.objective <= before.objective));
    }
}

#[test]
fn kl_on_the_identity_is_finite() {
    let v = Array2::eye(6);
    for matrix in [Matrix::Dense(dense(&v)), sparse(&v)] {
        for (rank, init) in [(6, Init::Random), (3, Init::Nndsvd), (1, Init::Auto)] {
            let request =
                Request { solver: Solver::Mu, loss: Loss::Kl, init, ..Request::at_rank(rank) };
            let Fitted { w, h, result, .. } = fit_matrix(&matrix, &Given::default(), &request);
            assert!((result.objective - divergence(&v, &w.dot(&h))).abs() < 1e-9, "{result:?}");
            // Rank one can do no better than 1/6 in every cell.
            assert!(result.objective <= 6.0 * 6_f64.ln() + 1e-9);
        }
    }
}

#[test]
fn mu_frees_the_zeros_of_nndsvd_and_ignores_the_scale() {
    let v = uniform(30, 20, 8);
    let start = fit(&v, &Request { init: Init::Nndsvd, ..iterations(Solver::Hals, 4, 0) });
    for loss in [Loss::Frobenius, Loss::Kl] {
        let request = Request { loss, init: Init::Nndsvd, ..iterations(Solver::Mu, 4, 300) };
        let found = fit(&v, &request);
        assert!(start.w.iter().zip(&found.w).any(|(&before, &after)| before == 0.0 && after > 0.1));
        assert_close(&(fit(&(&v * 1e-30), &request).w * 1e15), &found.w, 1e-9);
    }
}

#[test]
fn hals_replaces_a_component_that_has_vanished() {
    let (v, mut w, mut h) = (uniform(12, 10, 1), uniform(12, 3, 2), uniform(3, 10, 3));
    w.column_mut(1).fill(0.0);
    h.row_mut(1).fill(0.0);
    let [hals, bpp] =
        [Solver::Hals, Solver::Bpp].map(|solver| fit_from(&v, &w, &h, &iterations(solver, 3, 50)));
    assert!(hals.w.column(1).sum() > 0.0 && bpp.w.column(1).sum() == 0.0);
    assert!(hals.result.relative_error < 0.95 * bpp.result.relative_error);
}

#[test]
fn a_fixed_inner_tolerance_solves_each_subproblem_that_accurately() {
    let (v, w, h) = (uniform(30, 24, 1) * 7.0, uniform(30, 4, 2), uniform(4, 24, 3));
    let exact = fit_from(&v, &w, &h, &iterations(Solver::Bpp, 4, 3));
    for solver in [Solver::Apbb1, Solver::Apbb2, Solver::Apbb3, Solver::Mpbb] {
        let solver_options =
            SolverOptions { inner_tolerance: Some(1e-8), ..SolverOptions::default() };
        assert_close(
            &fit_from(&v, &w, &h, &Request { solver_options, ..iterations(solver, 4, 3) }).h,
            &exact.h,
            1e-7,
        );
        let adaptive = fit_from(&v, &w, &h, &iterations(solver, 4, 3));
        assert!(norm(&(adaptive.h - &exact.h)) > 1e-4, "{solver}");
    }
}

#[test]
fn normalize_changes_the_components_and_not_the_product() {
    let v = uniform(12, 10, 1) * 1e3;
    let plain = fit(&v, &Request::at_rank(3));
    for (normalize, side, power) in [
        (Normalize::WL1, Side::W, 1),
        (Normalize::WL2, Side::W, 2),
        (Normalize::HL1, Side::H, 1),
        (Normalize::HL2, Side::H, 2),
    ] {
        let found = fit(&v, &Request { normalize, ..Request::at_rank(3) });
        assert_close(&found.w.dot(&found.h), &plain.w.dot(&plain.h), 1e-14);
        let components = Pair { w: found.w.t(), h: found.h.view() }[side];
        assert!(
            components
                .rows()
                .into_iter()
                .all(|row| (row.mapv(|x| x.powi(power)).sum() - 1.0).abs() < 1e-14)
        );
        assert!(
            (found.result.projected_gradient_norm / measures(&v, &found, 0.0).1 - 1.0).abs() < 1e-6
        );
    }
}

#[test]
fn sums_to_one_hold_when_both_factors_are_free() {
    let v = uniform(12, 10, 1) * 1e3;
    let unconstrained = fit(&v, &Request::at_rank(3)).result.relative_error;
    for (sum_to_one, side) in [SumToOne::WColumns, SumToOne::HColumns].into_iter().zip(SIDES) {
        let found = fit(&v, &Request { sum_to_one, ..Request::at_rank(3) });
        let sums = Pair { w: &found.w, h: &found.h }[side].sum_axis(ndarray::Axis(0));
        assert!(sums.iter().all(|sum| (sum - 1.0).abs() < 1e-14), "{sums}");
        assert!((found.result.relative_error - measures(&v, &found, 0.0).0).abs() < 1e-12);
        // The sums of W's columns cost nothing, since H can take up the scale.
        let allowed = if side == Side::W { 1.0 + 1e-12 } else { 1.3 };
        assert!(found.result.relative_error < allowed * unconstrained, "{:?}", found.result);
    }
}

#[test]
fn under_sums_coordinate_descent_ends_where_projected_gradients_do() {
    let mut h = uniform(4, 70, 2).mapv(|u| u.powi(4));
    h /= &h.sum_axis(ndarray::Axis(0));
    let v = uniform(45, 4, 1).dot(&h) * (uniform(45, 70, 3) * 0.2 + 0.9);
    for (sum_to_one, theta) in
        [(SumToOne::HColumns, 0.0), (SumToOne::HColumns, 0.3), (SumToOne::WColumns, 0.3)]
    {
        let [ours, theirs] = [Solver::Ehals, Solver::Apbb2].map(|solver| {
            let solver_options = SolverOptions { polish: Some(false), ..SolverOptions::default() };
            let found = fit(
                &v,
                &Request {
                    solver,
                    solver_options,
                    sum_to_one,
                    theta,
                    tol: 1e-7,
                    ..Request::at_rank(4)
                },
            );
            let summed = if sum_to_one == SumToOne::WColumns { &found.w } else { &found.h };
            assert!(summed.sum_axis(ndarray::Axis(0)).iter().all(|sum| (sum - 1.0).abs() < 1e-13));
            assert!(summed.iter().all(|&value| value >= 0.0));
            measures(&v, &found, theta).0
        });
        assert!(ours < 1.0005 * theirs, "{sum_to_one}, θ = {theta}: {ours} against {theirs}");
    }
}

#[test]
fn the_joint_methods_neither_collapse_nor_freeze_at_a_poor_start() {
    let (v, mut w, h) = (uniform(20, 15, 1), uniform(20, 8, 2), uniform(8, 15, 3));
    w.column_mut(0).fill(0.0);
    // By Eckart and Young, no fit that has lost two components comes this close.
    let values = ndarray_linalg::SVD::svd(&*v, false, false).unwrap().1;
    let rank_six = values.iter().skip(6).map(|value| value * value).sum::<f64>().sqrt() / norm(&v);
    for solver in solvers().filter(|solver| !solver.supports(Feature::FixedFactor)) {
        let found = fit_from(&v, &w, &h, &iterations(solver, 8, 1000));
        assert!(found.result.relative_error < rank_six, "{solver}, {rank_six}: {:?}", found.result);
    }
}

#[test]
fn the_inner_options_act_under_every_model() {
    let half = uniform(12, 12, 1);
    let (v, w) = (&half + &half.t(), uniform(12, 3, 2));
    let fixed = Given { w: Some(dense(&w)), h: None, fixed: Some(Side::W), ..Given::default() };
    let run = |given: &Given, weighted: bool, request: Request, solver_options| {
        let weights = weighted.then(|| Reliability::Weights(Matrix::Dense(dense(&half))));
        let data = Observations::new(Matrix::Dense(dense(&v)), weights, request.loss);
        fit_data(&data, given, &Request { solver_options, ..request }).result
    };
    let kl = Request { loss: Loss::Kl, ..iterations(Solver::Mu, 3, 1) };
    let [once, five_times] = [1, 5].map(|count| {
        let options = SolverOptions { max_inner_iterations: Some(count), ..Default::default() };
        run(&Given::default(), false, kl.clone(), options)
    });
    assert!(five_times.inner_iterations == 10 && five_times.objective < once.objective);

    let symmetric = Request { model: ModelKind::Symmetric, ..iterations(Solver::Apbb2, 3, 1) };
    for (given, weighted, request) in [
        (&Given::default(), false, symmetric),
        (&fixed, true, iterations(Solver::Hals, 3, 1)),
        (&fixed, false, kl),
    ] {
        let [loose, tight] = [0.1, 1e-3].map(|tolerance| {
            let options = SolverOptions {
                inner_tolerance: Some(tolerance),
                max_inner_iterations: Some(100_000),
                ..Default::default()
            };
            let result = run(given, weighted, request.clone(), options);
            assert!(given.fixed.is_none() || result.projected_gradient_norm <= tolerance);
            result.inner_iterations
        });
        assert!(loose < tight && tight < 100_000, "{}: {loose} {tight}", request.solver);
    }
}

#[test]
fn rri_takes_the_steps_of_hans_formulas() {
    let (v, w0, h0) = (unit_matrix(), uniform(9, 3, 2) * 0.5, uniform(3, 7, 3) * 0.5);
    let (mut w, mut h) = (w0.clone(), h0.clone());
    for t in [0, 1, 2, 0, 1, 2] {
        let mut others = w.clone();
        others.column_mut(t).fill(0.0);
        let residue = &v - others.dot(&h);
        let h_t = (w.column(t).dot(&residue) / w.column(t).dot(&w.column(t))).mapv(|x| x.max(0.0));
        w.column_mut(t).assign(&(residue.dot(&h_t) / h_t.dot(&h_t)).mapv(|x| x.max(0.0)));
        h.row_mut(t).assign(&h_t);
    }
    let found = fit_from(&v, &w0, &h0, &iterations(Solver::Rri, 3, 2));
    assert_close(&found.w.dot(&found.h), &w.dot(&h), 1e-13);
}
