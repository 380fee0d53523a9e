//! The default must be right, on real matrices.

use serde_json::{Value, json};

use crate::support::{Server, data, number};

#[test]
fn rank_alone_reaches_the_reference_error_on_every_benchmark_case() {
    let Some(bench) = data::outside("bench") else { return };
    let targets: Value =
        serde_json::from_slice(&std::fs::read(bench.join("targets.json")).unwrap()).unwrap();
    let server = Server::start();
    for (name, case) in targets.as_object().unwrap() {
        let file = std::fs::read(bench.join(name)).unwrap();
        let job = server.succeed(&json!({"matrix_id": server.upload(&file), "rank": case["rank"]}));
        let (w, h) = (server.factor(&job, "w"), server.factor(&job, "h"));
        let error = data::relative_error(&data::entries(name, &file), &w, &h);
        assert!(error <= 1.003 * case["reference_error"].as_f64().unwrap(), "{name}: {error}");
        assert!(
            (number(&job, "relative_error") / error - 1.0).abs() < 1e-6,
            "{name}: {error}, {job}"
        );
        assert_eq!(job["result"]["converged"], true, "{name}");
        assert_eq!(job["matrix"]["sparse"], !name.ends_with(".npy"), "{name}");
        assert_eq!(job["warnings"], json!([]), "{name}");
    }
}

#[test]
fn the_error_of_an_exact_fit_is_the_one_recomputed_from_the_factors() {
    let thin = |x: ndarray::Array2<f64>| x.mapv(|value| (value - 0.4).max(0.0));
    let v = thin(data::uniform(60, 3, 1)).dot(&thin(data::uniform(3, 40, 2)));
    let server = Server::start();
    for precision in ["auto", "f32", "f64"] {
        let job =
            server.succeed(&json!({"matrix": data::rows(&v), "rank": 3, "precision": precision}));
        let error = data::norm(&(server.product(&job) - &v)) / data::norm(&v);
        assert!(error < 1e-6, "{precision}: {error}");
        assert!((number(&job, "relative_error") - error).abs() < 1e-14, "{precision}: {job}");
    }
}
