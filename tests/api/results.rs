//! Downloads of W, H and the trace.

use serde_json::json;

use crate::support::{Server, WAIT, data, link};

#[test]
fn every_format_holds_the_same_numbers() {
    let server = Server::start();
    let job = server.succeed(&json!({"matrix": data::rows(&data::uniform(7, 5, 1)), "rank": 2}));
    for name in ["w", "h"] {
        let expected = server.factor(&job, name);
        let get = |accept| server.send("GET", link(&job, name), &[("Accept", accept)], b"");
        let numbers = |text: &str| -> Vec<f64> {
            text.split_terminator([',', '\t', '\n']).map(|cell| cell.parse().unwrap()).collect()
        };
        let (rows, cols) = expected.dim();
        assert_eq!(
            get("*/*").json(),
            json!({"rows": rows, "cols": cols, "data": data::rows(&expected), "row_labels": null, "col_labels": null})
        );
        for accept in ["text/csv", "text/tab-separated-values", "application/json;q=0.1, text/*"] {
            assert_eq!(numbers(get(accept).text()), expected.as_slice().unwrap());
        }
        let mtx = server.get(&format!("{}?format=mtx", link(&job, name)));
        let head = format!("%%MatrixMarket matrix array real general\n{rows} {cols}\n");
        assert_eq!(
            numbers(mtx.text().strip_prefix(&head).unwrap()),
            Vec::from_iter(expected.t().iter().copied())
        );
        get("image/png").expect_problem(406, "not_acceptable", "text/csv");
    }
}

#[test]
fn labels_come_back_on_the_rows_of_w_and_the_columns_of_h() {
    let server = Server::start();
    let table = "gene,a,\"b,2\"\n=1+1,1,2\nTP53,2,4\n";
    let job = server.send("POST", "/jobs?rank=1", &[WAIT], table.as_bytes()).expect(200);
    assert_eq!(server.get(link(&job, "w")).json()["row_labels"], json!(["=1+1", "TP53"]));
    assert_eq!(server.get(link(&job, "h")).json()["col_labels"], json!(["a", "b,2"]));
    let csv = |name| server.get(&format!("{}?format=csv", link(&job, name))).text().to_owned();
    assert!(csv("w").starts_with(",component_1\n'=1+1,"), "{}", csv("w"));
    assert!(csv("h").starts_with(",a,\"b,2\"\ncomponent_1,"), "{}", csv("h"));
}

#[test]
fn the_trace_runs_from_the_start_to_the_served_factors() {
    let server = Server::start();
    let matrix = data::rows(&data::uniform(7, 5, 1));
    let job =
        server.succeed(&json!({"matrix": matrix, "rank": 2, "tol": 0, "max_iterations": 10_025}));
    let trace = server.get(link(&job, "trace")).expect(200);
    let points = trace["points"].as_array().unwrap();
    let iterations: Vec<u64> =
        points.iter().map(|point| point["iteration"].as_u64().unwrap()).collect();
    assert_eq!(iterations, Vec::from_iter((0..=10_000).chain([10_010, 10_020, 10_025])));
    for field in ["objective", "relative_error", "projected_gradient_norm", "seconds"] {
        assert_eq!(points.last().unwrap()[field], job["result"][field]);
    }
    let csv = server.get(&format!("{}?format=csv&after=10020", link(&job, "trace")));
    let lines: Vec<&str> = csv.text().lines().collect();
    assert!(
        lines[0].starts_with("iteration,seconds,objective,relative_error,projected_gradient_norm")
    );
    assert!(lines.len() == 2 && lines[1].starts_with("10025,"), "{lines:?}");
}

#[test]
fn an_overview_groups_a_long_factor_and_a_corner_shows_the_first_cells() {
    let server = Server::start();
    let rows = Vec::from_iter(
        (0..12).map(|i| if i % 2 == 0 { json!([2, 0, null]) } else { json!([0, 3, 3]) }),
    );
    let job = server.succeed(&json!({"matrix": rows, "fixed_h": [[1, 0, 0], [0, 1, 1]]}));
    let overview = server.get(&format!("{}/overview?lines=4", link(&job, "self"))).expect(200);
    let w: [[f64; 4]; 2] = serde_json::from_value(overview["w"]["components"].clone()).unwrap();
    assert_eq!(
        w.map(|row| row.map(|value| value as f32)),
        [[2.0, 2.0, 0.0, 0.0], [0.0, 0.0, 3.0, 3.0]]
    );
    assert_eq!(overview["h"]["components"], json!([[1.0, 0.0, 0.0], [0.0, 1.0, 1.0]]));
    let corner = server
        .get(&format!("/matrices/{}/corner", job["matrix"]["id"].as_str().unwrap()))
        .expect(200);
    assert_eq!((&corner["rows"], &corner["data"][4]), (&json!(6), &json!([2.0, 0.0, null])));
}
