//! Bad requests get a problem document that names the cause and the place.

use serde_json::json;

use crate::support::{Server, changed};

#[test]
fn bad_parameters_are_refused_at_submission() {
    let server = Server::start();
    for (change, code, words) in [
        (json!({"rnak": 1}), "unknown_parameter", "did you mean `rank`"),
        (json!({"rank": null}), "missing_parameter", "`rank`"),
        (json!({"rank": 0}), "invalid_parameter", "`rank` must be a whole number, 1 or more"),
        (json!({"rank": 1.5}), "invalid_parameter", "`rank`"),
        (json!({"theta": 2}), "invalid_parameter", "from 0 to 1"),
        (json!({"tol": "NaN"}), "invalid_parameter", "`tol`"),
        (json!({"max_seconds": 0}), "invalid_parameter", "above 0"),
        (json!({"solver": "magic"}), "invalid_parameter", "auto, ehals"),
        (json!({"matrix_id": "x"}), "invalid_parameter", "not both"),
        (json!({"w0_id": "x/w"}), "unknown_matrix", "no job"),
        (json!({"w0": [[1, 1]]}), "shape_mismatch", "must be 2×1"),
        (json!({"w0": [[1], [1]], "init": "random"}), "unsupported_combination", "`init`"),
        (json!({"h0": [[1, -1]]}), "invalid_cell", "h0: row 1, column 2"),
        (json!({"w0": [[1], [1]], "fixed_w": [[1], [1]]}), "unsupported_combination", "not both"),
        (
            json!({"rank": null, "ranks": "1..2", "fixed_w": [[1, 2], [2, 1]]}),
            "unsupported_combination",
            "begin at 2 or more",
        ),
        (
            json!({"fixed_w": [[1], [1]], "solver": "sqp"}),
            "unsupported_combination",
            "use solver=bpp",
        ),
        (json!({"loss": "kl", "solver": "bpp"}), "unsupported_combination", "use solver="),
        (
            json!({"sum_to_one": "h_columns", "solver": "hals"}),
            "unsupported_combination",
            "use solver=ehals",
        ),
        (json!({"normalize": "w_l1", "theta": 0.5}), "unsupported_combination", "`theta`"),
        (
            json!({"solver": "mu", "solver_options": {"memory": 3}}),
            "unsupported_combination",
            "no option `memory`",
        ),
        (
            json!({"solver_options": {"sigma": 7}}),
            "invalid_parameter",
            "in `solver_options`: `sigma`",
        ),
        (json!({"solver_options": {"sigm": 0.1}}), "unknown_parameter", "did you mean `sigma`"),
        (json!({"matrix": [[]]}), "invalid_matrix", "empty"),
        (json!({"matrix": [[1e200]]}), "invalid_matrix", "rescale"),
        (
            json!({"matrix": [[1, null]], "solver": "apbb2"}),
            "unsupported_combination",
            "missing=zero",
        ),
        (json!({"matrix": [[1, -2]]}), "invalid_cell", "row 1, column 2: -2.0 is negative"),
        (json!({"uncertainty": [[1, 1], [0, 1]]}), "invalid_cell", "uncertainty: row 2, column 1"),
        (json!({"weights": [[1, null], [1, 1]]}), "invalid_cell", "weights: row 1, column 2"),
        (
            json!({"weights": [[1, -1], [1, 1]], "model": "semi"}),
            "invalid_cell",
            "weights: row 1, column 2",
        ),
        (json!({"weights": [[0, 0], [0, 0]]}), "zero_matrix", "has a weight"),
        (json!({"weights": [[1, 1]]}), "shape_mismatch", "must be 2×2"),
        (
            json!({"matrix": [[1, 2], [0, 1]], "loss": "itakura_saito"}),
            "invalid_cell",
            "row 2, column 1: the cell is zero",
        ),
        (json!({"model": "symmetric"}), "not_symmetric", "row 1, column 2 is 2.0"),
        (json!({"matrix": [[1, 2]], "model": "symmetric"}), "not_symmetric", "square"),
        (json!({"ranks": "1..2"}), "unsupported_combination", "not both"),
        (
            json!({"rank": null, "ranks": "1..2", "sum_to_one": "h_columns"}),
            "unsupported_combination",
            "add restarts",
        ),
        (
            json!({"fixed_h": [[1, 0]], "loss": "itakura_saito"}),
            "invalid_cell",
            "row 1, column 2: the zeros of `fixed_h`",
        ),
        (json!({"rank": null, "ranks": "2..1"}), "invalid_parameter", "2..8"),
        (json!({"rank": null, "ranks": [1, 3]}), "rank_too_large", "goes up to 3"),
    ] {
        let request = changed(&json!({"matrix": [[1, 2], [3, 4]], "rank": 1}), &change);
        server.post("/jobs", request.to_string()).expect_problem(422, code, words);
    }
    assert_eq!(server.get("/jobs").json()["items"], json!([]));
}

#[test]
fn bad_requests_of_every_kind_get_a_problem_document() {
    let server = Server::with(&[("NMF_MAX_UPLOAD_BYTES", "1000")]);
    server.get("/nowhere").expect_problem(404, "not_found", "/nowhere");
    server.get("/jobs/%ff").expect_problem(400, "bad_request", "/jobs/%ff");
    server.get("/jobs?limit=0").expect_problem(422, "invalid_parameter", "`limit`");
    let wrong_method = server.send("PUT", "/jobs", &[], b"");
    wrong_method.expect_problem(405, "method_not_allowed", "PUT");
    assert!(wrong_method.header("allow").contains("POST"));
    server.post("/jobs", "{\"rank\": 1,}").expect_problem(400, "invalid_json", "line 1 column 12");
    server.post("/jobs", "{\"matrix\": [[1,").expect_problem(400, "invalid_json", "EOF");
    let says_json = [("Content-Type", "application/json")];
    server.send("POST", "/jobs", &says_json, b"oops").expect_problem(400, "invalid_json", "line 1");
    server.post("/jobs?rank=1", "").expect_problem(422, "missing_parameter", "no matrix");
    server.post("/jobs?rank=1&rank=2", "1").expect_problem(422, "invalid_parameter", "twice");
    server.post("/jobs?rank=1", "1,2\n3,x\n").expect_problem(
        422,
        "invalid_cell",
        "line 2, column 2",
    );
    assert_eq!(server.post("/nowhere", "unread").header("connection"), "close");
    server.post("/matrices", [0, 1, 2]).expect_problem(415, "unknown_format", "binary");
    server.post("/matrices", "1\n".repeat(501)).expect_problem(413, "too_large", "1000 bytes");
    server.post_form("/jobs", &[("file", b"1,2")]).expect_problem(
        422,
        "unknown_parameter",
        "`file`",
    );
    let no_boundary = [("Content-Type", "multipart/form-data")];
    server.send("POST", "/jobs", &no_boundary, b"x").expect_problem(400, "bad_request", "boundary");
}

#[test]
fn a_solver_that_a_refusal_recommends_takes_the_request() {
    let server = Server::start();
    let models = [
        json!({}),
        json!({"loss": "kl"}),
        json!({"weights": [[1, 2], [1, 1]]}),
        json!({"fixed_w": [[1], [1]]}),
        json!({"sum_to_one": "h_columns"}),
        json!({"stop": "approximate_gradient", "model": "semi"}),
    ];
    let options = [
        json!({}),
        json!({"memory": 2}),
        json!({"inner_tolerance": 1}),
        json!({"extrapolate": true}),
        json!({"retries": 1}),
    ];
    let mut advised = 0;
    for solver in ["auto", "mu", "bpp", "sqp"] {
        for (model, options) in
            models.iter().flat_map(|model| options.iter().map(move |options| (model, options)))
        {
            let request = json!({"matrix": [[1, 2], [3, 4]], "rank": 1, "solver": solver, "solver_options": options});
            let request = changed(&request, model);
            let answer = server.post("/jobs", request.to_string()).json();
            if let Some((_, instead)) =
                answer["detail"].as_str().and_then(|detail| detail.split_once("use solver="))
            {
                server.submit(&changed(&request, &json!({"solver": instead})));
                advised += 1;
            }
        }
    }
    assert!(advised > 30, "{advised}");
}
