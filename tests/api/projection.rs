//! Fixed factors: plain NNLS, and the projection of new rows onto a fitted model.

use ndarray::array;
use serde_json::{Value, json};

use crate::support::{Server, data, link, number, warns};

fn reference(job: &Value, factor: &str) -> String {
    format!("{}/{factor}", job["id"].as_str().unwrap())
}

#[test]
fn projecting_the_training_data_gives_back_w() {
    let server = Server::start();
    let v = data::uniform(500, 12, 1).dot(&data::uniform(12, 200, 2)) + data::uniform(500, 200, 3);
    let id = server.upload(data::to_npy(&v));
    for theta in [0.0, 0.3] {
        let model = server.succeed(&json!({"matrix_id": id, "rank": 8, "theta": theta}));
        assert_eq!(model["result"]["converged"], true);
        let projected = server.succeed(
            &json!({"matrix_id": id, "fixed_h_id": reference(&model, "h"), "theta": theta}),
        );
        let w = server.factor(&model, "w");
        let distance = data::norm(&(server.factor(&projected, "w") - &w)) / data::norm(&w);
        assert!(distance < 1e-6, "{distance:e}");
        assert_eq!(server.factor(&projected, "h"), server.factor(&model, "h"));
    }
}

#[test]
fn a_model_outlives_its_job() {
    let (server, other) = (Server::start(), Server::start());
    let v = data::uniform(40, 3, 1).dot(&data::uniform(3, 12, 2)) + data::uniform(40, 12, 3) * 0.1;
    let rows = Vec::from_iter(v.outer_iter().map(|row| row.to_vec()));
    let model = server.succeed(&json!({
        "matrix": rows, "rank": 3, "samples": "rows", "beta": 1.5, "tol": 1e-9, "top_features": 9,
        "scale": "unit_variance", "penalty_form": "plain", "l1_w": 0.01, "l2_h": 0.01,
    }));
    let path = format!("/jobs/{}/projection", model["id"].as_str().unwrap());
    let projection = server.get(&path).json();
    assert_eq!(projection["parts"], "h");
    let mut request = projection["request"].clone();
    (request["matrix"], request["fixed_h"]) = (json!(rows), server.get(link(&model, "h")).json());
    let (w, again) = (server.factor(&model, "w"), other.factor(&other.succeed(&request), "w"));
    assert!(data::norm(&(again - &w)) < 1e-4 * data::norm(&w));
}

#[test]
fn a_fixed_factor_is_aligned_by_label_or_refused() {
    let server = Server::start();
    let model = server.upload(",a,b,c\nsmoke,1,0,0\ndust,0,1,2\n");
    let request = |labels: [&str; 3]| json!({"matrix": {"data": [[6, 5, 3]], "col_labels": labels}, "fixed_h_id": model});

    // One row, at a rank above min(m, n).
    let job = server.succeed(&request(["c", "a", "b"]));
    assert!(data::norm(&(server.factor(&job, "w") - array![[5.0, 3.0]])) < 1e-12);
    assert_eq!(server.get(link(&job, "w")).json()["col_labels"], json!(["smoke", "dust"]));
    let h = server.get(link(&job, "h")).json();
    assert_eq!(
        (&h["col_labels"], &h["data"][1]),
        (&json!(["c", "a", "b"]), &json!([2.0, 0.0, 1.0]))
    );

    for labels in [["c", "y", "x"], ["c", "a", "a"]] {
        let refused = server.post("/jobs", request(labels).to_string());
        refused.expect_problem(422, "label_mismatch", "share the labels of 1");
    }
}

#[test]
fn a_projection_is_of_the_features_that_both_have() {
    let server = Server::start();
    let job = server.succeed(&json!({
        "matrix_id": server.upload("cell,g1,g2,g3,g4\nc1,2,1,3,9\nc2,1,4,5,7\n"),
        "fixed_h_id": server.upload("program,g1,g2,g3\np1,1,0,1\np2,0,1,1\n"),
    }));
    assert!(data::norm(&(server.factor(&job, "w") - array![[2.0, 1.0], [1.0, 4.0]])) < 1e-12);
    assert!(warns(&job, "features_differ"), "{job}");
}

#[test]
fn a_part_is_learned_beside_a_fixed_one() {
    let server = Server::start();
    let v = json!([[1, 0, 1, 0], [0, 2, 0, 2], [1, 1, 1, 1], [2, 1, 2, 1]]);
    for loss in ["frobenius", "kl", "negative_binomial"] {
        let job = server
            .succeed(&json!({"matrix": v, "fixed_h": [[1, 0, 1, 0]], "rank": 2, "loss": loss}));
        let expected = array![[1.0, 0.0, 1.0, 0.0], [0.0, 1.0, 0.0, 1.0]];
        assert!(data::norm(&(server.factor(&job, "h") - expected)) < 1e-4, "{job}");
        assert!(number(&job, "relative_error") < 1e-5, "{job}");
    }
}

#[test]
fn every_solvers_resolved_options_can_be_posted_again() {
    let server = Server::start();
    let id = server.upload("[[1,2,3],[4,5,7]]");
    for solver in server.get("/solvers").json()["items"].as_array().unwrap() {
        let mut request = json!({"matrix_id": id, "rank": 1, "solver": solver["name"]});
        for fixed in [false, true] {
            let job = server.succeed(&request);
            assert_eq!(server.succeed(&job["params"])["params"], job["params"]);
            if fixed || !solver["supports"].as_array().unwrap().contains(&json!("fixed_factor")) {
                break;
            }
            request["fixed_w"] = json!([[1], [2]]);
        }
    }
    let form = [
        ("matrix", &b"1,2\n3,4\n"[..]),
        ("rank", b"1"),
        ("solver", b"apbb2"),
        ("solver_options", br#"{"memory": 2}"#),
    ];
    assert_eq!(
        server.post_form("/jobs", &form).expect(200)["params"]["solver_options"],
        json!({"max_inner_iterations": 1000, "memory": 2, "sigma": 1e-4})
    );
}

#[test]
fn one_line_is_in_doubt_only_without_its_line_end() {
    let server = Server::start();
    for (file, is_doubted) in [("1,0,1\n", false), ("1,0,1", true)] {
        let job =
            server.succeed(&json!({"matrix": [[2, 0, 2]], "fixed_h_id": server.upload(file)}));
        assert_eq!(warns(&job, "single_line"), is_doubted, "{job}");
    }
}
