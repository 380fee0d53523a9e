//! What must hold however unequal the weights are.

use ndarray::Array1;

use super::*;
use crate::factorize::spec::L1;
use crate::kernels::Side;
use crate::testing::{assert_close, normal, skewed, uniform};

fn with_uncertainty(v: &Array2<f64>, settings: &Settings) -> Fitted {
    let uncertainty = Reliability::Uncertainty(Matrix::Dense(dense(&(v * 0.1))));
    let data = Observations::new(Matrix::Dense(dense(v)), Some(uncertainty), settings.loss);
    fit_data(&data, &Given::default(), settings)
}

#[test]
fn a_penalty_with_uncertainties_depends_on_no_features_units() {
    let units = Array1::logspace(10.0, -3.0, 3.0, 20);
    for seed in 0..3 {
        let noise = normal(60, 20, seed + 20).mapv(|z| (0.1 * z).exp());
        let v = normal(60, 4, seed).mapv(f64::exp).dot(&skewed(4, 20, seed + 10)) * noise;
        let plain = Settings { tol: 1e-8, ..Settings::new(4) };

        for settings in
            [Settings { l1_h: L1::Given(0.01), ..plain.clone() }, Settings { l2_w: 1e-6, ..plain }]
        {
            let [same, mixed] = [&v, &(&v * &units)].map(|v| with_uncertainty(v, &settings));
            let deviations = (mixed.w.dot(&mixed.h) / &units - &v) / (&v * 0.1);
            let q = deviations.mapv(|z| z * z).sum();
            assert!(q < v.len() as f64, "the fit is not within the uncertainties: Q is {q}");
            assert!((mixed.result.penalty / same.result.penalty - 1.0).abs() < 1e-3);
            assert_close(&(mixed.w.dot(&mixed.h) / &units), &same.w.dot(&same.h), 1e-3);
        }
    }
}

#[test]
fn a_projection_with_a_missing_cell_is_exact_in_one_step() {
    let peak = |(k, j): (usize, usize)| (-((j as f64 / 99.0 - k as f64 / 9.0) / 0.2).powi(2)).exp();
    let (w, h) = (uniform(200, 10, 1), Array2::from_shape_fn((10, 100), peak));
    let mut v = w.dot(&h);
    v[[7, 40]] = f64::NAN;
    let given = Given { w: None, h: Some(dense(&h)), fixed: Some(Side::H), ..Given::default() };
    let found = fit_matrix(&Matrix::Dense(dense(&v)), &given, &Settings::new(10));
    assert_close(&found.w, &w, 1e-7);
    assert!(found.result.converged && found.result.iterations == 1, "{:?}", found.result);
}
