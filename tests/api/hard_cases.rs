//! Cases that break other NMF libraries, each over every solver that `GET /solvers` lists.

use ndarray::{Array2, array};
use serde_json::{Value, json};

use crate::support::{Server, data, link, number, warns};

fn for_every_solver(check: impl Fn(&Server, &Value)) {
    let server = Server::start();
    for solver in server.solvers() {
        println!("solver {solver}");
        check(&server, &solver);
    }
}

/// These two solvers write each entry as a square, or scale its gradient by the entry itself. So they
/// slow down as an entry nears zero, and end about 1e-4 from an optimum that has zeros.
fn only_approaches_zero(solver: &Value) -> bool {
    solver == "steepest_descent" || solver == "gradient_flow"
}

#[test]
fn a_zero_row_or_column_gives_zeros_in_the_factor() {
    for_every_solver(|server, solver| {
        for init in ["auto", "random"] {
            let request =
                |matrix| json!({"matrix": matrix, "rank": 1, "solver": solver, "init": init});
            let job = server.succeed(&request(json!([[1, 2], [0, 0]])));
            assert_eq!(server.factor(&job, "w")[[1, 0]], 0.0);
            assert!(
                data::norm(&(server.product(&job) - array![[1.0, 2.0], [0.0, 0.0]])) < 1e-5,
                "{job}"
            );
            let job = server.succeed(&request(json!([[0, 1], [0, 2]])));
            assert_eq!(server.factor(&job, "h")[[0, 0]], 0.0);
        }
    });
}

#[test]
fn the_rank_may_reach_the_smaller_dimension_and_no_more() {
    for_every_solver(|server, solver| {
        let request = |v, rank| json!({"matrix": data::rows(&v), "rank": rank, "solver": solver});
        let refused = server.post("/jobs", request(data::uniform(2, 5, 1), 3).to_string());
        refused.expect_problem(422, "rank_too_large", "min(m, n) = 2");
        let job = server.succeed(&request(data::uniform(5, 9, 2), 5));
        assert!(number(&job, "relative_error") < 0.1, "{job}");
    });
}

#[test]
fn an_all_zero_matrix_is_refused() {
    for_every_solver(|server, solver| {
        let request = json!({"matrix": [[0, 0], [0, 0]], "rank": 1, "solver": solver});
        server.post("/jobs", request.to_string()).expect_problem(422, "zero_matrix", "all zeros");
    });
}

#[test]
fn a_sparse_rank_one_matrix_fits_exactly_and_needs_one_component() {
    let entries: Vec<_> = (0..40)
        .map(|at| (at / 5 * 3, at % 5 * 4, (1 + at / 5) as f64 * (0.3 + (at % 5) as f64)))
        .collect();
    for_every_solver(|server, solver| {
        let id = server.upload(data::matrix_market(30, 20, &entries));
        for rank in [1, 3] {
            let job = server.succeed(&json!({"matrix_id": id, "rank": rank, "solver": solver}));
            let bound = if rank == 3 && only_approaches_zero(solver) { 1e-3 } else { 1e-4 };
            assert!(number(&job, "relative_error") < bound, "{job}");
            assert_eq!(warns(&job, "redundant_components"), rank == 3, "{job}");
        }
    });
}

#[test]
fn an_entry_listed_twice_is_summed_before_any_norm() {
    for_every_solver(|server, solver| {
        // diag(1 + 3, 3): the best rank one leaves 3 of a norm of 5.
        let id = server.upload(data::matrix_market(2, 2, &[(0, 0, 1.0), (1, 1, 3.0), (0, 0, 3.0)]));
        let job = server.succeed(&json!({"matrix_id": id, "rank": 1, "solver": solver}));
        assert_eq!((&job["matrix"]["nonzeros"], &job["matrix"]["sum"]), (&json!(2), &json!(7.0)));
        let bound = if only_approaches_zero(solver) { 1e-3 } else { 1e-6 };
        assert!((number(&job, "relative_error") - 0.6).abs() < bound, "{job}");
    });
}

#[test]
fn a_huge_sparse_matrix_needs_memory_only_for_its_entries_and_factors() {
    let size = 100_000;
    let entries: Vec<_> =
        (0..2 * size).map(|at| (at / 2, at * at % 99_991, 1.0 + (at % 7) as f64)).collect();
    let server = Server::start();
    let id = server.upload(data::matrix_market(size, size, &entries));
    for solver in server.solvers() {
        if solver == "sqp" {
            let request = json!({"matrix_id": id, "rank": 3, "solver": solver});
            server.post("/jobs", request.to_string()).expect_problem(
                422,
                "too_large_for_solver",
                "solver=ehals",
            );
            continue;
        }
        let job = server
            .succeed(&json!({"matrix_id": id, "rank": 3, "solver": solver, "max_iterations": 2}));
        assert!(number(&job, "relative_error") < 1.0, "{job}");
        assert_eq!(server.factor(&job, "w").dim(), (size, 3));
    }
    // Dense, even one bit for each cell would take 1250 MB.
    if let Ok(status) = std::fs::read_to_string(format!("/proc/{}/status", server.process.id())) {
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        let megabytes = peak.trim_end_matches("kB").trim().parse::<usize>().unwrap() / 1024;
        assert!(megabytes < 400, "{megabytes} MB");
    }
}

#[test]
fn an_all_ones_start_warns_that_its_components_are_identical() {
    for_every_solver(|server, solver| {
        let ones = |shape| data::rows(&Array2::ones(shape));
        let v = data::rows(&data::uniform(6, 5, 3));
        let mut request =
            json!({"matrix": v, "w0": ones((6, 3)), "h0": ones((3, 5)), "solver": solver});
        assert!(warns(&server.succeed(&request), "identical_components"));
        request["w0"] = data::rows(&data::uniform(6, 3, 4));
        assert!(!warns(&server.succeed(&request), "identical_components"));
    });
}

#[test]
fn overflow_during_a_fit_fails_the_job() {
    for_every_solver(|server, solver| {
        for (precision, scale) in [("f32", 1e15), ("auto", 1e120)] {
            let start = |rows, cols| data::rows(&(data::uniform(rows, cols, 5) * scale));
            let job = server.run(&json!({
                "matrix": data::rows(&data::uniform(6, 5, 6)), "w0": start(6, 2), "h0": start(2, 5),
                "solver": solver, "precision": precision, "stop": "projected_gradient",
            }));
            assert_eq!(
                (&job["status"], &job["error"]["code"]),
                (&json!("failed"), &json!("non_finite"))
            );
            assert_eq!(job["result"], Value::Null);
            server.get(link(&job, "w")).expect_problem(409, "no_factors", "failed");
        }
    });
}
