//! Ill-conditioned problems, against the truncated SVD, which their best fits reach.

use ndarray::Axis;
use ndarray_linalg::SVD;

use super::*;
use crate::kernels::Side;
use crate::testing::{assert_close, normal, skewed, uniform};

/// No fit of this rank has a smaller Frobenius loss (Eckart and Young).
fn least_loss(v: &Array2<f64>, rank: usize) -> f64 {
    v.svd(false, false).unwrap().1.iter().skip(rank).map(|value| 0.5 * value * value).sum()
}

#[track_caller]
fn assert_reaches(found: &Fitted, loss: f64) {
    let result = &found.result;
    assert!(result.converged && result.objective < 1.01 * loss, "{loss}: {result:?}");
}

fn on_a_background(seed: u64) -> Array2<f64> {
    skewed(50, 4, seed).dot(&skewed(4, 40, seed + 10)) + normal(50, 40, seed + 20) * 0.05 + 1e4
}

fn close_peaks() -> Array2<f64> {
    Array2::from_shape_fn((4, 100), |(k, j)| {
        (-(j as f64 / 99.0 - 0.45 - 0.03 * k as f64).powi(2) / 0.05).exp()
    })
}

fn heavy_tailed_counts(seed: u64) -> Array2<f64> {
    let depth = normal(60, 1, seed).mapv(|z| 3.0 * (1.5 * z).exp());
    let mean = skewed(60, 5, seed + 10).dot(&skewed(5, 40, seed + 20)) * depth;
    (mean.mapv(f64::sqrt) * normal(60, 40, seed + 30) + mean).mapv(|x| x.round().max(0.0))
}

#[test]
fn a_constant_background_hides_nothing_under_any_loss() {
    let plain = Request::at_rank(4);
    for seed in 0..3 {
        let v = on_a_background(seed);
        let least = least_loss(&v, 4);
        assert_reaches(&fit(&v, &Request { theta: 0.5, ..plain.clone() }), least);
        assert_reaches(&fit(&v, &Request { init: Init::Random, ..plain.clone() }), least);
        // For a V that is nearly a constant, a divergence is the squared error divided by a power
        // of that constant.
        assert_reaches(&fit(&v, &Request { loss: Loss::Kl, ..plain.clone() }), least / 1e4);
        assert_reaches(
            &fit(&v, &Request { loss: Loss::ItakuraSaito, ..plain.clone() }),
            least / 1e8,
        );
        // Mixtures that sum to one span an affine space.
        let centred = &v - v.mean_axis(Axis(1)).unwrap().insert_axis(Axis(1));
        assert_reaches(
            &fit(&v, &Request { sum_to_one: SumToOne::HColumns, ..plain.clone() }),
            least_loss(&centred, 3),
        );
    }
}

#[test]
fn nearly_collinear_spectra_are_fitted_down_to_the_noise() {
    for seed in 0..10 {
        let v =
            uniform(60, 4, seed).dot(&close_peaks()) * (normal(60, 100, seed + 10) * 1e-4 + 1.0);
        assert_reaches(&fit(&v, &Request::at_rank(4)), least_loss(&v, 4));
    }
}

#[test]
fn a_projection_under_a_divergence_reaches_its_optimum() {
    let (w, h) = (skewed(60, 4, 1), close_peaks());
    let given = Given { w: None, h: Some(dense(&h)), fixed: Some(Side::H), ..Given::default() };
    for loss in [Loss::Kl, Loss::ItakuraSaito] {
        let found = fit_matrix(
            &Matrix::Dense(dense(&w.dot(&h))),
            &given,
            &Request { loss, ..Request::at_rank(4) },
        );
        assert_close(&found.w, &w, 1e-4);
    }
}

#[test]
fn a_method_without_the_polish_does_not_claim_a_minimum_that_it_has_missed() {
    let (v, mut stopped_short) = (on_a_background(0), 0);
    for solver in solvers().filter(|&solver| solver != Solver::Ehals) {
        let found = fit(
            &v,
            &Request { solver, init: Init::Random, max_iterations: 100, ..Request::at_rank(4) },
        );
        if found.result.converged {
            assert_reaches(&found, least_loss(&v, 4));
        } else {
            assert!(found.warnings.iter().any(|code| code == "not_converged"), "{solver}");
            stopped_short += 1;
        }
    }
    assert!(stopped_short > 0);
}

#[test]
fn well_conditioned_data_take_no_further_iteration() {
    let v = skewed(200, 5, 1).dot(&skewed(5, 150, 2)) + uniform(200, 150, 3);
    let [with, without] = [true, false].map(|polish| {
        let solver_options = SolverOptions { polish: Some(polish), ..Default::default() };
        fit(&v, &Request { solver_options, ..Request::at_rank(5) }).result
    });
    assert!(with.converged && with.iterations == without.iterations, "{with:?} {without:?}");
}

#[test]
fn a_gram_matrix_of_heavy_tailed_counts_is_fitted_to_the_end() {
    for seed in 0..4 {
        let counts = heavy_tailed_counts(seed);
        let v = counts.dot(&counts.t());
        assert_reaches(
            &fit(&v, &Request { model: ModelKind::Symmetric, ..Request::at_rank(5) }),
            least_loss(&v, 5),
        );
    }
}

#[test]
fn centred_rows_give_no_huge_components_unless_asked() {
    for seed in 0..3 {
        let counts = heavy_tailed_counts(seed);
        let v = &counts - counts.mean_axis(Axis(1)).unwrap().insert_axis(Axis(1));
        let [held, free] = [Shrink::Auto, Shrink::None].map(|shrink| {
            fit(&v, &Request { model: ModelKind::Semi, shrink, ..Request::at_rank(4) })
        });
        let size = |Fitted { w, h, .. }: &Fitted| {
            (w * w).sum_axis(Axis(0)).dot(&(h * h).sum_axis(Axis(1))).sqrt() / norm(&v)
        };
        assert!(size(&held) < 7.0 && size(&free) > 100.0, "{} {}", size(&held), size(&free));
        assert!(held.result.relative_error < 1.2 * free.result.relative_error);
        assert_eq!(free.warnings, ["cancelling_components"]);
    }
}
