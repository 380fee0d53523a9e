//! Weights, divergences, penalties and the symmetric and semi models, against their definitions.

use ndarray::{Axis, Zip, concatenate};
use proptest::prelude::*;
use strum::VariantArray;

use super::definition::Definition;
use super::*;
use crate::factorize::ZeroCells;
use crate::factorize::loss::Dispersion;
use crate::factorize::spec::L1;
use crate::factorize::spec::PenaltyForm;
use crate::kernels::{Cores, Instructions, Side};
use crate::testing::{assert_close, seeded, sparse, uniform};

/// Every way in which cells can count differently.
#[derive(Clone, Copy, Debug, VariantArray)]
enum Cover {
    Whole,
    Sparse,
    FewMissing,
    ManyMissing,
    Weights,
    Uncertainty,
    SparseWeights,
    SparseExcept,
}

/// Builds observations of `v` whose cells count as the `cover` says, and the same problem as a
/// [`Definition`].
fn covered(cover: Cover, v: &Array2<f64>, request: &Request) -> (Observations, Definition) {
    let (draw, stored) =
        (uniform(v.nrows(), v.ncols(), 9), |x: &Array2<f64>| Matrix::Dense(dense(x)));
    let weights = draw.mapv(|draw| match cover {
        Cover::Whole | Cover::Sparse => 1.0,
        Cover::FewMissing | Cover::SparseExcept => f64::from(draw > 0.05),
        Cover::ManyMissing => f64::from(draw > 0.25),
        Cover::Weights | Cover::SparseWeights | Cover::Uncertainty => {
            if draw > 0.1 {
                7.0 * draw
            } else {
                0.0
            }
        }
    });
    let blanked = stored(
        &Zip::from(v)
            .and(&weights)
            .map_collect(|&v, &weight| if weight > 0.0 { v } else { f64::NAN }),
    );
    let data = |v, reliability| Observations::new(v, reliability, request.loss);
    let data = match cover {
        Cover::Whole | Cover::FewMissing | Cover::ManyMissing => data(blanked, None),
        Cover::Sparse => data(sparse(v), None),
        Cover::Weights => data(stored(v), Some(Reliability::Weights(stored(&weights)))),
        Cover::Uncertainty => data(
            blanked,
            Some(Reliability::Uncertainty(stored(&weights.mapv(|weight| weight.powf(-0.5))))),
        ),
        Cover::SparseExcept
            if request.loss.properties().can_subtract_gaps
                && !request.loss.properties().needs_weights =>
        {
            let Matrix::Sparse(left_out) = sparse(&(1.0 - &weights)) else { unreachable!() };
            Observations::except(sparse(&(v * &weights)), left_out)
        }
        Cover::SparseWeights | Cover::SparseExcept => {
            data(sparse(v), Some(Reliability::Weights(sparse(&weights))))
        }
    };
    (data, Definition { v: v.clone(), weights, request: request.clone() })
}

fn planted(rows: usize, cols: usize, rank: usize) -> Array2<f64> {
    uniform(rows, rank, 1).mapv(|x| x.powi(3)).dot(&uniform(rank, cols, 2).mapv(|x| x.powi(3)))
}

/// A request with shrink=none, since a [`Definition`] does not include the learned prior.
fn unshrunk(rank: usize) -> Request {
    Request { shrink: Shrink::None, ..Request::at_rank(rank) }
}

fn penalised(request: Request) -> Request {
    Request { l1_w: L1::Given(0.02), l1_h: L1::Given(0.01), l2_w: 0.01, l2_h: 0.005, ..request }
}

fn plainly_penalised(request: Request) -> Request {
    let (l1_w, l1_h) = (L1::Given(1e-3), L1::Given(2e-4));
    Request { penalty_form: PenaltyForm::Plain, l1_w, l1_h, l2_h: 3e-3, ..request }
}

proptest! {
    #![proptest_config(seeded())]
    #[test]
    fn every_model_reports_what_its_definition_gives(rows in 8..40_usize, cols in 8..40_usize, variant in 0..4, loss in prop::sample::select(Loss::VARIANTS), cover in prop::sample::select(Cover::VARIANTS), seed: u64) {
        let v = uniform(rows, cols, seed).mapv(|x| if x < 0.1 && loss.properties().zeros != ZeroCells::Infinite { 0.0 } else { 30.0 * x });
        let plain = under(loss, Request { init: Init::Random, max_iterations: 3, ..unshrunk(3) });
        let request = match variant { 0 => plain, 1 => penalised(plain), 2 => plainly_penalised(plain), _ => Request { theta: 0.3, ..plain } };
        let (data, definition) = covered(cover, &v, &request);
        let Fitted { w, h, result, .. } = fit_data(&data, &Given::default(), &request);
        let squares = |y: &Array2<f64>| definition.sum(y, |v, y, _| (v - y).powi(2));
        for (name, found, expected, tolerance) in [
            ("objective", result.objective, definition.loss(&w, &h), 1e-9),
            ("penalty", result.penalty, definition.penalty(&w, &h), 1e-9),
            ("error", result.relative_error, (squares(&definition.product(&w, &h)) / squares(&(&v * 0.0))).sqrt(), 1e-9),
            ("gradient", result.projected_gradient_norm, definition.gradient_norm(&w, &h), 1e-4),
        ] {
            prop_assert!((found - expected).abs() <= tolerance * expected, "{name}: {found} for {expected}");
        }
    }
}

#[test]
fn every_model_ends_where_its_gradient_vanishes() {
    let v = planted(20, 14, 3) + uniform(20, 14, 3) * 0.1 + 0.02;
    for &cover in Cover::VARIANTS {
        for &loss in Loss::VARIANTS {
            let plain = under(loss, Request { init: Init::Random, tol: 1e-9, ..unshrunk(3) });
            for request in [penalised(plain.clone()), plainly_penalised(plain.clone()), plain] {
                let (data, definition) = covered(cover, &v, &request);
                let Fitted { w, h, trace, .. } = fit_data(&data, &Given::default(), &request);
                let share = definition.gradient_norm(&w, &h) / trace[0].projected_gradient_norm;
                assert!(share < 1e-3, "{cover:?}, {loss}, l1_w {:?}: {share:e}", request.l1_w);
            }
        }
    }
}

#[test]
fn every_beta_falls_steadily_to_where_its_gradient_vanishes() {
    let v = planted(20, 14, 3) + uniform(20, 14, 3) * 0.1 + 0.02;
    for beta in [-2.0, -0.5, 0.3, 0.9, 1.7, 2.5, 4.0] {
        let request = Request { loss: Loss::Beta, beta: Some(beta), tol: 1e-9, ..unshrunk(3) };
        for cover in [Cover::Sparse, Cover::FewMissing, Cover::Weights] {
            let (data, definition) = covered(cover, &v, &request);
            let Fitted { w, h, trace, result, .. } = fit_data(&data, &Given::default(), &request);
            let share = definition.gradient_norm(&w, &h) / trace[0].projected_gradient_norm;
            // At β = −2 the cells' curvatures span a factor of 10⁷. The fit may then run out of
            // iterations, as long as it says so.
            let has_run_out = beta == -2.0 && !result.converged;
            assert!(share < 1e-3 || has_run_out, "{cover:?}, {beta}: {share:e}");
            assert!((result.objective / definition.loss(&w, &h) - 1.0).abs() < 1e-9, "{beta}");
        }
        let trace = fit(&v, &Request { solver: Solver::Mu, max_iterations: 50, ..request }).trace;
        assert!(trace.is_sorted_by(|a, b| a.objective >= b.objective), "{beta}");
    }
}

#[test]
fn the_weighted_solvers_agree_on_a_convex_problem() {
    let (v, w) = (uniform(30, 9, 1), uniform(30, 3, 2));
    let given = Given { w: Some(dense(&w)), h: None, fixed: Some(Side::W), ..Given::default() };
    let [first, others @ ..] =
        [Solver::Bpp, Solver::ActiveSet, Solver::Ehals, Solver::Hals, Solver::Mu].map(|solver| {
            let request =
                Request { solver, tol: 1e-10, l1_h: L1::Given(0.01), ..Request::at_rank(3) };
            fit_data(&covered(Cover::Weights, &v, &request).0, &given, &request).h
        });
    others.iter().for_each(|h| assert_close(h, &first, 1e-3));
}

#[test]
fn blanked_cells_of_a_low_rank_matrix_are_recovered() {
    let v = planted(120, 60, 4);
    for cover in [Cover::FewMissing, Cover::ManyMissing, Cover::SparseWeights] {
        let found = fit_data(
            &covered(cover, &v, &Request::at_rank(4)).0,
            &Given::default(),
            &Request::at_rank(4),
        );
        assert_close(&found.w.dot(&found.h), &v, 1e-6);
    }
}

#[test]
fn large_problems_agree_across_precisions_and_threads() {
    let v = (planted(700, 300, 5) * 20.0 + uniform(700, 300, 3)).mapv(f64::floor);
    for (cover, loss) in [
        (Cover::Whole, Loss::Kl),
        (Cover::Sparse, Loss::Kl),
        (Cover::FewMissing, Loss::Kl),
        (Cover::Whole, Loss::NegativeBinomial),
        (Cover::Sparse, Loss::NegativeBinomial),
        (Cover::FewMissing, Loss::Frobenius),
        (Cover::Weights, Loss::Frobenius),
    ] {
        let run = |precision, threads, instructions| {
            let base = Request::at_rank(if loss == Loss::Frobenius { 5 } else { 37 });
            let request =
                under(loss, Request { precision, init: Init::Random, max_iterations: 3, ..base });
            let (data, definition) = covered(cover, &v, &request);
            let found = Cores::new(threads, instructions)
                .run(|| fit_data(&data, &Given::default(), &request));
            assert!(
                (found.result.objective / definition.loss(&found.w, &found.h) - 1.0).abs() < 1e-9,
                "{cover:?}"
            );
            found.h
        };
        let exact = run(Precision::F64, 1, Instructions::best());
        assert_eq!(run(Precision::F64, 3, Instructions::best()), exact, "{cover:?}");
        Instructions::available().into_iter().for_each(|instructions| {
            assert_close(&run(Precision::F32, 2, instructions), &exact, 1e-2)
        });
    }
}

#[test]
fn extrapolation_reaches_a_divergence_in_fewer_iterations() {
    let v = (planted(200, 100, 6) * 30.0 + uniform(200, 100, 3)).mapv(f64::floor);
    let [plain, extrapolated] = [Solver::Mu, Solver::Auto]
        .map(|solver| fit(&v, &Request { solver, loss: Loss::Kl, ..Request::at_rank(6) }));
    let needed = extrapolated
        .trace
        .iter()
        .position(|point| point.objective <= 1.001 * plain.result.objective)
        .unwrap();
    assert!(3 * needed < 2 * plain.trace.len(), "{needed} and {}", plain.trace.len());
}

#[test]
fn a_penalty_depends_on_neither_the_rows_nor_the_units() {
    let (v, w, h) =
        (planted(30, 20, 4) + uniform(30, 20, 3) * 0.1, uniform(30, 4, 4), uniform(4, 20, 5));
    let twice = |x: &Array2<f64>| concatenate![Axis(0), *x, *x];
    for &loss in Loss::VARIANTS {
        let request = penalised(under(loss, Request { tol: 1e-11, ..Request::at_rank(4) }));
        let plain = fit_from(&v, &w, &h, &request);
        let doubled = fit_from(&twice(&v), &twice(&plain.w), &plain.h, &request);
        assert_close(&doubled.w, &twice(&plain.w), 1e-3);
        assert_close(&doubled.h, &plain.h, 1e-3);
        // A dispersion has the units of 1/V.
        let dispersion =
            request.dispersion.map(|_| Dispersion::Given(request.loss_function().alpha() / 1e12));
        let scaled =
            fit_from(&(&v * 1e12), &(&w * 1e6), &(&h * 1e6), &Request { dispersion, ..request });
        assert_close(&(scaled.h / 1e6), &plain.h, 1e-3);
    }
}

/// With a ridge on both factors, each singular value falls by √(m·n·l2_w·l2_h).
#[test]
fn a_plain_ridge_on_both_factors_has_its_closed_form() {
    let v = uniform(30, 1, 1).dot(&uniform(1, 20, 2)) * 50.0;
    for (l2_w, l2_h) in [(0.5, 0.5), (1e-6, 1e-5), (1e-9, 1e8)] {
        let request = Request {
            penalty_form: PenaltyForm::Plain,
            l2_w,
            l2_h,
            tol: 1e-9,
            ..Request::at_rank(1)
        };
        let Fitted { w, h, .. } = fit(&v, &request);
        assert_close(&w.dot(&h), &(&v * (1.0 - (600.0 * l2_w * l2_h).sqrt() / norm(&v))), 1e-6);
        let balance = 20.0 * l2_w * norm(&w).powi(2) / (30.0 * l2_h * norm(&h).powi(2));
        assert!((balance - 1.0).abs() < 1e-9, "{balance}");
    }
}

#[test]
fn a_penalty_on_one_factor_bites_however_long_the_fit_runs() {
    let v = planted(40, 30, 4) + uniform(40, 30, 3) * 0.2;
    let run = |solver, l1_w, max_iterations| {
        fit(
            &v,
            &Request {
                solver,
                l1_w: L1::Given(l1_w),
                tol: 0.0,
                max_iterations,
                ..Request::at_rank(4)
            },
        )
    };
    let (free, short) = (run(Solver::Ehals, 0.0, 300), run(Solver::Ehals, 0.05, 300));
    assert!(short.result.sparseness_w > free.result.sparseness_w + 0.1);
    for solver in solvers().filter(|solver| solver.supports(Feature::Penalties)) {
        let long = run(solver, 0.05, 1000);
        assert!(
            (long.result.penalty / short.result.penalty - 1.0).abs() < 0.02,
            "{solver}: {:?}",
            long.result
        );
        assert!((norm(&long.h) / norm(&short.h) - 1.0).abs() < 0.02, "{solver}");
    }
}

#[test]
fn a_penalty_that_empties_components_warns() {
    let v = planted(40, 30, 4) + 0.01;
    for (l1_w, l1_h) in [(2.0, 0.0), (0.0, 2.0), (1.0, 1.0), (1e6, 1e6)] {
        for cover in [Cover::Whole, Cover::Weights] {
            let request =
                Request { l1_w: L1::Given(l1_w), l1_h: L1::Given(l1_h), ..Request::at_rank(8) };
            let found = fit_data(&covered(cover, &v, &request).0, &Given::default(), &request);
            assert!(found.w.iter().chain(&found.h).all(|x| x.is_finite()));
            assert!(found.result.relative_error <= 1.0 + 1e-12, "{:?}", found.result);
            assert_eq!(found.warnings, ["empty_components"], "{l1_w} {l1_h} {cover:?}");
        }
    }
}

#[test]
fn every_subproblem_solver_finds_a_planted_symmetric_factor() {
    let w = uniform(30, 3, 1).mapv(|x| (x - 0.4).max(0.0));
    let v = w.dot(&w.t()) * 1e5;
    for solver in solvers().filter(|solver| solver.supports(Feature::Symmetric)) {
        for matrix in [Matrix::Dense(dense(&v)), sparse(&v)] {
            let found = fit_matrix(
                &matrix,
                &Given::default(),
                &Request { solver, model: ModelKind::Symmetric, ..Request::at_rank(3) },
            );
            assert_eq!(found.h, found.w.t());
            assert!(
                (found.result.relative_error - measures(&v, &found, 0.0).0).abs() < 1e-9,
                "{solver}"
            );
            assert!(found.result.relative_error < 2e-3, "{solver}: {:?}", found.result);
        }
    }
    let noisy = &v + (uniform(30, 30, 2) + uniform(30, 30, 2).t()) * 1e3;
    let found = fit(
        &noisy,
        &Request { model: ModelKind::Symmetric, max_iterations: 1, ..Request::at_rank(3) },
    );
    let mut g = central_differences(&found.w, |w| 0.5 * norm(&(w.dot(&w.t()) - &noisy)).powi(2));
    g.zip_mut_with(&found.w, |g, &w| *g = if w > 0.0 { *g } else { g.min(0.0) });
    assert!((found.result.projected_gradient_norm / norm(&g) - 1.0).abs() < 1e-3);
}

#[test]
fn every_solver_of_the_semi_model_fits_data_of_both_signs() {
    let v = (uniform(25, 3, 1) - 0.6).dot(&uniform(3, 30, 2).mapv(|x| (x - 0.3).max(0.0)));
    for solver in solvers().filter(|solver| solver.supports(Feature::Semi)) {
        let covers = if solver.supports(Feature::Weights) {
            &[Cover::Whole, Cover::Sparse, Cover::Weights][..]
        } else {
            &[Cover::Whole]
        };
        for &cover in covers {
            let request = Request { solver, model: ModelKind::Semi, ..Request::at_rank(3) };
            let found = fit_data(&covered(cover, &v, &request).0, &Given::default(), &request);
            assert!(
                found.h.iter().all(|&h| h >= 0.0) && found.w.iter().any(|&w| w < 0.0),
                "{solver}"
            );
            let error = norm(&(found.w.dot(&found.h) - &v)) / norm(&v);
            assert!(error < 2e-3, "{solver}, {cover:?}: {error:e}");
        }
    }
}

#[test]
fn a_resumed_fit_goes_on_from_its_checkpoint() {
    let v = planted(40, 40, 6) + planted(40, 40, 6).t() + 0.01;
    let base = Request { tol: 0.0, max_iterations: 30, ..Request::at_rank(4) };
    let models = [
        Request { loss: Loss::Kl, ..base.clone() },
        Request { model: ModelKind::Symmetric, ..base.clone() },
        Request { model: ModelKind::Semi, ..base.clone() },
        Request { sum_to_one: SumToOne::HColumns, ..base.clone() },
    ];
    for request in solvers().map(|solver| Request { solver, ..base.clone() }).chain(models) {
        let (data, given) =
            (Observations::new(Matrix::Dense(dense(&v)), None, request.loss), Given::default());
        let request = resolved(&data, &given, &request).unwrap();
        let (first, second) =
            (Recorder { checkpoint_at: Some(20), ..Recorder::default() }, Recorder::default());
        factorize(&data, &given, &request, None, &first).unwrap();
        let resumed = factorize(&data, &given, &request, first.checkpoint.take(), &second).unwrap();
        let (before, after) = (first.trace.take(), second.trace.take());
        let best = before[..=20].iter().map(|point| point.objective).fold(f64::INFINITY, f64::min);
        assert_eq!((after[0].iteration, resumed.result.iterations), (20, 30));
        assert!(
            (after[0].objective / best - 1.0).abs() < 1e-9
                && resumed.result.objective <= best * (1.0 + 1e-9),
            "{}",
            request.solver()
        );
        assert_eq!(
            resumed.resume_point.first_gradient_norm,
            Some(before[0].projected_gradient_norm)
        );
    }
}
