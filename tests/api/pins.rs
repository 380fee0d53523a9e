//! Fixed factors and masks hold in every result, or the request is refused.

use ndarray::Array2;
use serde_json::json;

use crate::support::{Server, changed, data, link, number};

#[test]
fn every_quantile_is_zero_where_a_mask_forbids_it() {
    let server = Server::start();
    // On noise, the parts of one replicate are hardly like those of another.
    let allowed = Array2::from_shape_fn((30, 4), |(i, k)| f64::from(k >= 2 || i % 10 != k));
    let base = json!({"matrix": data::rows(&data::uniform(30, 25, 1)), "bootstrap": 20, "samples": "columns"});
    let of_usages = Array2::from_shape_fn((4, 25), |(k, j)| f64::from(j != k));
    for (name, mask) in [("w", &allowed), ("h", &of_usages)] {
        let job =
            server.succeed(&changed(&base, &json!({format!("allowed_{name}"): data::rows(mask)})));
        let highest = server.get(&format!("{}?format=npy&quantile=1", link(&job, name)));
        let highest = data::from_npy(&highest.body);
        assert!(
            highest.sum() > 0.0
                && highest.iter().zip(mask).all(|(&x, &is_allowed)| is_allowed > 0.0 || x == 0.0)
        );
    }
}

#[test]
fn a_mask_may_not_forbid_what_a_fixed_part_has() {
    let server = Server::start();
    let request = |mask| json!({"matrix": data::rows(&data::uniform(3, 6, 1)), "rank": 2, "fixed_w": [[1], [0], [2]], "allowed_w": mask});
    for mask in [json!([[1], [1], [0]]), json!([[1, 0], [1, 1], [0, 1]])] {
        let refused = server.post("/jobs", request(mask).to_string());
        refused.expect_problem(422, "unsupported_combination", "component 1 in the matrix's row 3");
    }
    let w = server.factor(&server.succeed(&request(json!([[1, 0], [0, 1], [1, 1]]))), "w");
    assert_eq!((w.column(0).to_vec(), w[[0, 1]]), (vec![1.0, 0.0, 2.0], 0.0));
}

#[test]
fn below_a_beta_of_one_a_cell_that_nothing_can_fit_is_refused() {
    let server = Server::start();
    let (v, blanked) = (
        json!([[1, 2, 3], [4, 1, 6], [7, 9, 2]]),
        json!([[1, 2, 3], [null, null, null], [7, 9, 2]]),
    );
    let with_empty_row = json!([[1, 2], [0, 0], [3, 1]]);
    for loss in
        [json!({"loss": "beta", "beta": 0.5}), json!({"loss": "itakura_saito", "robust": true})]
    {
        for (pins, place) in [
            (json!({"fixed_w": with_empty_row}), "row 2, column 1"),
            (json!({"allowed_w": with_empty_row}), "row 2, column 1"),
            (
                json!({"fixed_w": [[1, 2], [1, 0], [3, 1]], "allowed_h": [[1, 1, 0], [1, 1, 1]]}),
                "row 2, column 3",
            ),
        ] {
            let request = |v| changed(&changed(&loss, &pins), &json!({"matrix": v}));
            server.post("/jobs", request(&v).to_string()).expect_problem(
                422,
                "invalid_cell",
                place,
            );
            // The refusal's advice works.
            let objective = number(&server.succeed(&request(&blanked)), "objective");
            assert!(objective < 10.0, "{objective}");
        }
    }
}

#[test]
fn an_empty_row_of_a_start_is_not_taken_for_outliers() {
    let server = Server::start();
    let (mut w, h) = (data::uniform(24, 1, 1) + 0.5, data::uniform(1, 30, 2) + 0.5);
    let truth = w.dot(&h);
    let v = &truth * (data::uniform(24, 30, 3) * 0.02 + 0.99);
    w[[1, 0]] = 0.0;
    for loss in ["itakura_saito", "kl", "frobenius"] {
        let request = json!({"matrix": data::rows(&v), "w0": data::rows(&w), "h0": data::rows(&h), "loss": loss, "robust": true});
        let ratios = server.product(&server.succeed(&request)) / &truth;
        assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.02), "{loss}: {}", ratios.row(1));
    }
}

#[test]
fn a_resample_that_lacks_a_feature_still_has_a_true_loss() {
    let (server, mut v) = (Server::start(), data::uniform(12, 30, 1) + 0.1);
    for row in 0..8 {
        v.row_mut(row).indexed_iter_mut().for_each(|(col, x)| *x *= f64::from(col == row));
    }
    let request = json!({"matrix": data::rows(&v), "rank": 2, "loss": "beta", "beta": 0.5, "restarts": 6, "resample": true, "samples": "columns"});
    let job = server.succeed(&request);
    let loss = |(v, y): (&f64, &f64)| {
        -4.0 * (v.sqrt() - 0.5 * y.sqrt() - if *v > 0.0 { 0.5 * v / y.sqrt() } else { 0.0 })
    };
    let expected: f64 = v.iter().zip(&server.product(&job)).map(loss).sum();
    assert!((number(&job, "objective") / expected - 1.0).abs() < 1e-6, "{expected} {job}");
}

#[test]
fn deleting_the_ids_in_a_projection_takes_nothing_from_its_model() {
    let (server, v) = (Server::start(), data::rows(&data::uniform(8, 12, 1)));
    let model = server
        .succeed(&json!({"matrix": v, "rank": 2, "scale": "unit_variance", "samples": "columns"}));
    let request =
        json!({"matrix": v, "fixed_w_id": format!("{}/w", model["id"].as_str().unwrap())});
    let first = server.succeed(&request);
    for name in ["fixed_w_id", "statistics_id"] {
        let path = format!("/matrices/{}", first["params"][name].as_str().unwrap());
        assert_eq!([server.delete(&path).status, server.get(&path).status], [204, 404]);
    }
    let usages = server.factor(&first, "h");
    server.delete(link(&first, "self"));
    assert_eq!(server.factor(&server.succeed(&request), "h"), usages);
}
