//! Jobs whose matrix stays on the disk.

use std::fs;

use ndarray::Array2;
use serde_json::{Value, json};

use crate::support::{Server, changed, data, link, number};

const LITTLE_MEMORY: [(&str, &str); 1] = [("NMF_MEMORY_BYTES", "70000000")];

pub fn counts(rows: usize, cols: usize) -> Array2<f64> {
    let parts = data::uniform(rows, 3, 1).powi(3).dot(&data::uniform(3, cols, 2).powi(3));
    (parts * data::uniform(rows, cols, 3) * 40.0).floor()
}

#[test]
fn what_does_not_fit_is_streamed_to_the_same_answer_in_either_layout() {
    let (server, v) = (Server::start(), counts(400, 12_000));
    let whole = server.upload(data::to_npy(&v));
    let held = server.succeed(&json!({"matrix_id": whole, "rank": 3}));
    assert_eq!(held["streamed"], false);

    let server = server.restarted(&LITTLE_MEMORY);
    let in_blocks = server.upload(data::to_npy(&v));
    let stored =
        |id: &Value| fs::metadata(server.objects_dir().join(id.as_str().unwrap())).unwrap().len();
    assert!(3 * stored(&in_blocks) < stored(&whole));
    for id in [&whole, &in_blocks] {
        let job = server.succeed(&json!({"matrix_id": id, "rank": 3}));
        assert_eq!(job["streamed"], true);
        let error = data::norm(&(server.product(&job) - &v)) / data::norm(&v);
        assert!((error - number(&held, "relative_error")).abs() < 1e-6);
        assert!((error - number(&job, "relative_error")).abs() < 1e-9);
    }
    let request = json!({"matrix_id": in_blocks, "rank": 3, "robust": true});
    server.post("/jobs", request.to_string()).expect_problem(
        422,
        "too_large_for_memory",
        "set robust=false",
    );

    // With the memory for it, every option takes a matrix in blocks.
    let server = server.restarted(&[]);
    assert_eq!(
        server.succeed(&changed(&request, &json!({"max_iterations": 2})))["streamed"],
        false
    );
    let path = format!("/matrices/{}/data?format=npy", in_blocks.as_str().unwrap());
    assert_eq!(data::from_npy(&server.get(&path).body), v);
}

#[test]
fn options_give_what_they_give_in_memory_or_are_refused_by_name() {
    let server = Server::start();
    let request = json!({"matrix_id": server.upload(data::to_npy(&counts(60, 400))), "rank": 3});
    let model = server.succeed(&changed(&request, &json!({"top_features": 40, "scale": "tfidf"})));
    for options in [
        json!({"loss": "kl", "restarts": 3, "l1_h": 0.01}),
        json!({"loss": "negative_binomial", "restarts": 2}),
        json!({"top_features": 30, "scale": "unit_variance"}),
        json!({"top_features": 100, "scale": "log_normalized", "samples": "rows"}),
        json!({"fixed_w_id": format!("{}/w", model["id"].as_str().unwrap())}),
    ] {
        let request = changed(&request, &options);
        let [held, streamed] = [false, true]
            .map(|stream| server.succeed(&changed(&request, &json!({"stream": stream}))));
        assert!(
            (number(&streamed, "objective") / number(&held, "objective") - 1.0).abs() < 1e-5,
            "{options}"
        );
        for (view, at) in [
            ("components", "/items/0/markers/0/score"),
            ("diagnostics", "/cols/7/cosine"),
            ("matrix", "/data/5/9"),
        ] {
            let [held, streamed] = [&held, &streamed].map(|job| {
                server.get(link(job, view)).json().pointer(at).unwrap().as_f64().unwrap()
            });
            assert!((held - streamed).abs() < 1e-2 * held.max(1e-9), "{options}: {view}");
        }
        assert_eq!(server.succeed(&streamed["params"])["streamed"], true);
    }
    for (options, named) in [
        (json!({"rank": "auto"}), "rank=auto"),
        (json!({"combine": "consensus"}), "combine=best"),
        (json!({"bootstrap": 5}), "bootstrap"),
        (json!({"zeros": "missing"}), "zeros"),
        (json!({"beta": 1.5}), "`loss`"),
        (json!({"solver": "pg"}), "`solver`"),
        (json!({"model": "semi"}), "semi"),
        (json!({"l1_h": "auto"}), "L1"),
        (json!({"weights_id": request["matrix_id"]}), "`weights`"),
        (json!({"fixed_w": data::rows(&data::uniform(60, 1, 1))}), "partly fixed"),
        (json!({"matrix_id": null, "rank": 1, "matrix": [[1, null], [2, 3]]}), "missing=zero"),
    ] {
        let request = changed(&changed(&request, &options), &json!({"stream": true}));
        server.post("/jobs", request.to_string()).expect_problem(
            422,
            "unsupported_combination",
            named,
        );
    }
}

#[test]
fn a_damaged_block_fails_the_job() {
    let server = Server::with(&LITTLE_MEMORY);
    let id = server.upload(data::to_npy(&counts(12_000, 400)));
    let path = server.objects_dir().join(id.as_str().unwrap());
    let mut bytes = fs::read(&path).unwrap();
    bytes[3_000_000] ^= 1;
    fs::write(path, bytes).unwrap();
    let job = server.run(&json!({"matrix_id": id, "rank": 3}));
    assert_eq!(job["error"]["code"], "storage", "{job}");
    assert!(job["error"]["detail"].as_str().unwrap().contains("lines 5185 to 7776"), "{job}");
}
