//! The start that is fitted to V's SVD, and the fits that are large enough to get it.

use ndarray::{Array2, Axis};

use super::*;
use crate::kernels::{Cores, Instructions};
use crate::testing::{skewed, sparse, uniform};

const RANK: usize = 8;

/// Planted parts under noise, with rows whose sizes span four decades, as those of words do.
fn planted() -> (Array2<f64>, Array2<f64>) {
    let sizes = uniform(1500, 1, 1).mapv(|u| 1e-4_f64.powf(u));
    let parts = uniform(RANK, 300, 2).mapv(|u| (u - 0.5).max(0.0));
    let exact = (uniform(1500, RANK, 3).mapv(|u| (u - 0.5).max(0.0)) * sizes).dot(&parts);
    (exact * (uniform(1500, 300, 4) * 0.4 + 0.8), parts)
}

fn started(init: Init, max_iterations: u64) -> Request {
    Request { init, max_iterations, ..Request::at_rank(RANK) }
}

#[test]
fn a_sketch_begins_near_the_end_and_finds_the_planted_parts() {
    let (v, parts) = planted();
    let (sketched, plain) =
        (fit(&v, &started(Init::Auto, 10_000)), fit(&v, &started(Init::Nndsvd, 10_000)));
    let least = measures(&v, &plain, 0.0).0;
    assert!(measures(&v, &sketched, 0.0).0 < 1.0005 * least);
    assert!(sketched.trace[1].relative_error < 1.005 * least);
    assert!(plain.trace[1].relative_error > 1.05 * least, "any start would pass");
    for part in parts.rows() {
        let cosine = |found: ndarray::ArrayView1<f64>| {
            part.dot(&found) / (part.dot(&part) * found.dot(&found)).sqrt()
        };
        assert!(sketched.h.rows().into_iter().any(|found| cosine(found) > 0.995));
    }
}

#[test]
fn the_lines_that_a_sketch_leaves_out_are_fitted_however_loose_the_target() {
    let (v, _) = planted();
    let unfitted = |w: &Array2<f64>| {
        let sizes = w.sum_axis(Axis(1)).into_iter().zip(v.sum_axis(Axis(1)));
        sizes.filter(|&(fitted, given)| fitted == 0.0 && given > 0.0).count()
    };
    assert!(unfitted(&fit(&v, &started(Init::Sketch, 0)).w) > 100);
    let loose = fit(&v, &Request { target_error: Some(0.9), ..Request::at_rank(RANK) });
    assert_eq!((loose.result.iterations, unfitted(&loose.w)), (1, 0));
}

#[test]
fn a_sketch_may_be_asked_of_any_matrix() {
    let low = uniform(30, 2, 1).dot(&uniform(2, 20, 2));
    for (v, rank) in [(low, 5), (Array2::eye(6), 6), (uniform(1, 9, 3), 1), (skewed(40, 3, 4), 3)] {
        let fitted = fit(&v, &Request { init: Init::Sketch, ..Request::at_rank(rank) });
        assert!(measures(&v, &fitted, 0.0).0 < 1e-4, "{:?}", v.dim());
    }
}

#[test]
fn the_factors_have_the_stated_measures_and_project_back() {
    let (v, _) = planted();
    let fitted = fit(&v, &Request::at_rank(RANK));
    let (error, gradient_norm) = measures(&v, &fitted, 0.0);
    assert!((fitted.result.relative_error / error - 1.0).abs() < 1e-10);
    assert!((fitted.result.projected_gradient_norm / gradient_norm - 1.0).abs() < 1e-6);
    let given = Given {
        h: Some(dense(&fitted.h)),
        fixed: Some(crate::kernels::Side::H),
        ..Given::default()
    };
    let projected = fit_matrix(&Matrix::Dense(dense(&v)), &given, &Request::at_rank(RANK));
    assert!(norm(&(&projected.w - &fitted.w)) < 1e-6 * norm(&fitted.w));
}

#[test]
fn neither_the_threads_nor_an_earlier_fit_of_the_same_data_change_a_bit() {
    let v = planted().0;
    let gapped = &v + &uniform(1500, 300, 5).mapv(|u| if u < 0.3 { f64::NAN } else { 0.0 });
    for matrix in [Matrix::Dense(dense(&v)), sparse(&v), Matrix::Dense(dense(&gapped))] {
        let fresh = || Observations::new(matrix.clone(), None, Loss::Frobenius);
        let run = |threads, data: &Observations, rank| {
            let request = Request { max_iterations: 5, ..Request::at_rank(rank) };
            let Fitted { w, h, .. } = Cores::new(threads, Instructions::best())
                .run(|| fit_data(data, &Given::default(), &request));
            (w, h)
        };
        let (alone, used) = (run(1, &fresh(), RANK), fresh());
        for (threads, earlier_rank) in [(2, 20), (7, RANK)] {
            run(threads, &used, earlier_rank);
            assert!(run(threads, &used, RANK) == alone);
        }
    }
}

#[test]
fn a_changed_cell_is_not_hidden_by_what_an_earlier_fit_prepared() {
    let mut v = planted().0;
    let mut data = Observations::new(Matrix::Dense(dense(&v)), None, Loss::Frobenius);
    fit_data(&data, &Given::default(), &started(Init::Auto, 3));
    v[[7, 9]] = 50.0;
    data.set(7, 9, 50.0);
    let fitted = fit_data(&data, &Given::default(), &started(Init::Auto, 3));
    assert!((fitted.result.relative_error / measures(&v, &fitted, 0.0).0 - 1.0).abs() < 1e-9);
}
