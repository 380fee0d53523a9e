//! The typed Rust library, against the service and against planted parts.

use std::time::Duration;

use ndarray::{Array2, array, s};
use nmf_service::{Combine, Input, Loss, Model, Nmf, Preset, Rank, Scale};
use serde_json::{Value, json};

use crate::support::{Server, changed, data, link};

/// Counts of three parts, with a sample in each row.
fn counts(samples: usize, seed: u64) -> Array2<f64> {
    let sparse = |x: Array2<f64>| x.mapv(|u| (u - 0.4).max(0.0));
    let mean =
        sparse(data::uniform(samples, 3, seed)).dot(&sparse(data::uniform(3, 30, 1))) * 200.0;
    (mean * (data::uniform(samples, 30, seed + 1) * 0.1 + 0.95)).round()
}

fn assert_close(found: &Array2<f64>, expected: &Array2<f64>, share: f64) {
    assert_eq!(found.dim(), expected.dim());
    assert!(data::norm(&(found - expected)) <= share * data::norm(expected), "{found}\n{expected}");
}

#[test]
fn a_study_gives_what_the_service_gives() {
    let (server, v) = (Server::start(), counts(60, 2));
    let request = json!({"matrix": data::rows(&v), "samples": "rows", "seed": 5});
    for (params, change) in [
        (Nmf::params(Rank::Auto), json!({"rank": "auto"})),
        (Nmf::params(1).ranks(2..=4).restarts(2), json!({"ranks": "2..4", "restarts": 2})),
        (
            Nmf::params(3).loss(Loss::Kl).combine(Combine::Consensus).restarts(4).bootstrap(5),
            json!({"rank": 3, "loss": "kl", "combine": "consensus", "restarts": 4, "bootstrap": 5}),
        ),
        (
            Nmf::params(3).preset(Preset::Topics).top_features(20),
            json!({"rank": 3, "preset": "topics", "top_features": 20}),
        ),
    ] {
        let (model, job) =
            (params.seed(5).fit(&v).unwrap(), server.succeed(&changed(&request, &change)));
        assert_eq!(
            (model.rank(), model.w(), model.h()),
            (3, server.factor(&job, "w").view(), server.factor(&job, "h").view()),
            "{change}"
        );
        assert_eq!(json!(model.stability()), job["result"]["stability"]);
        let codes = job["warnings"].as_array().unwrap().iter().map(|warning| &warning["code"]);
        assert!(codes.eq(model.warnings().iter().map(|warning| &warning.code)), "{change}");
        assert_eq!(model.holdout_errors().is_empty(), change["rank"] == 3);
        if let Some((w, _)) = model.quantile(0.2) {
            assert_eq!(
                w,
                data::from_npy(
                    &server.get(&format!("{}?format=npy&quantile=0.2", link(&job, "w"))).body
                )
            );
        }
        assert_eq!(model.quantile(0.2).is_some(), change["bootstrap"] != Value::Null);
    }
}

#[test]
fn new_samples_are_prepared_and_fitted_as_the_first_were() {
    let (v, new) = (counts(60, 2), counts(5, 7));
    let plain = Nmf::params(3).tol(1e-8).fit(&v).unwrap();
    assert_close(&plain.transform(&new).unwrap().dot(&plain.h()), &new, 0.04);
    let by_columns = Nmf::params(3).with("samples", "columns").fit(v.t()).unwrap();
    assert_close(
        &by_columns.w().dot(&by_columns.transform(new.t()).unwrap()),
        &new.t().to_owned(),
        0.04,
    );

    // A few of the first samples, whose own statistics would differ, get their usages back.
    for params in [
        Nmf::params(3).scale(Scale::UnitVariance).top_features(20),
        Nmf::params(3).loss(Loss::NegativeBinomial).restarts(2),
        Nmf::params(3).scale(Scale::Tfidf).loss(Loss::Kl),
    ] {
        let model = params.clone().tol(1e-8).fit(&v).unwrap();
        assert_eq!(model.features().map_or(30, <[usize]>::len), model.h().ncols());
        let usages = model.transform(v.slice(s![..4, ..])).unwrap();
        assert_close(&usages, &model.w().slice(s![..4, ..]).to_owned(), 1e-3);
    }
}

#[test]
fn every_form_of_a_matrix_gives_its_fit() {
    let v = counts(40, 3);
    let product = |model: Model| model.w().dot(&model.h());
    let fit = |input: Input| product(Nmf::params(3).tol(1e-9).fit(input).unwrap());
    let halves = v.indexed_iter().flat_map(|((i, j), value)| [(i, j, value / 2.0); 2]);
    let by_columns = v.t().as_standard_layout().into_owned().reversed_axes();
    let expected = fit((&v).into());
    for input in [
        Input::sparse(v.dim(), halves),
        by_columns.into(),
        v.mapv(|x| x as f32).into(),
        v.mapv(|x| x as u16).into(),
    ] {
        assert_close(&fit(input), &expected, 1e-5);
    }
    let (mut spoiled, mut weights) = (v.clone(), Array2::<f64>::ones(v.dim()));
    (spoiled[[3, 4]], weights[[3, 4]]) = (1e6, 0.0);
    assert_close(&fit(Input::from(spoiled).weights(weights)), &expected, 0.02);

    let parts = Nmf::params(3).fit(&v).unwrap().h().slice(s![..2, ..]).to_owned();
    assert_eq!(Nmf::params(3).fixed_h(&parts).fit(&v).unwrap().h().slice(s![..2, ..]), parts);
}

#[test]
fn a_study_that_is_out_of_time_gives_what_it_has() {
    let params = Nmf::params(3).restarts(5000).max_time(Duration::from_nanos(1));
    let model = params.fit(counts(40, 3)).unwrap();
    assert!(
        !model.converged() && model.warnings().iter().any(|warning| warning.code == "runs_skipped")
    );
}

#[test]
fn what_is_wrong_is_named_with_the_services_code() {
    let (v, one) = (array![[1.0, 2.0], [3.0, 4.0]], Nmf::params(1));
    let model = one.fit(&v).unwrap();
    for (outcome, code, words) in [
        (Nmf::params(3).fit(&v), "rank_too_large", "2×2"),
        (one.fit(-&v), "invalid_cell", "row 1, column 1"),
        (one.fit(Array2::<f64>::zeros((0, 3))), "zero_matrix", "all zeros"),
        (
            one.fit(Input::sparse((2, 2), [(0, 0, 1.0), (2, 0, 1.0), (1, 1, 1.0)])),
            "invalid_matrix",
            "(2, 0)",
        ),
        (one.fit(Input::sparse((2, 2), [(1, 0, f64::MAX); 2])), "invalid_cell", "row 2, column 1"),
        (one.fit(Input::from(&v).weights(&v / 0.0)), "invalid_cell", "weights: row 1"),
        (
            one.fit(Input::from(&v).uncertainty(array![[1.0]])),
            "shape_mismatch",
            "`uncertainty` is 1×1",
        ),
        (one.clone().tol(f64::NAN).fit(&v), "invalid_parameter", "`tol`"),
        (one.clone().with("sede", 1).fit(&v), "unknown_parameter", "did you mean `seed`"),
        (model.project(array![[1.0, 2.0, 3.0]]), "shape_mismatch", "3 columns"),
    ] {
        let error = outcome.unwrap_err();
        assert!(error.code() == code && error.to_string().contains(words), "{error:?}");
    }
}
