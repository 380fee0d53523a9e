//! Jobs of several rounds, as they go through the queue. What they find is in `tests/interop`.

use serde_json::{Value, json};

use crate::support::{Server, changed, data, link, warns};

/// It goes through every stage.
pub fn study() -> Value {
    let parts = |rows, cols, seed| data::uniform(rows, cols, seed).mapv(|x| x.powi(3));
    let v = parts(40, 3, 1).dot(&parts(3, 50, 2)) + data::uniform(40, 50, 3) * 0.01;
    json!({"matrix": data::rows(&v), "rank": "auto", "combine": "consensus", "restarts": 4, "resample": true, "bootstrap": 8})
}

/// All that a study serves but its times.
pub fn findings(server: &Server, job: &Value) -> [Value; 5] {
    let path = link(job, "self");
    ["w", "h?quantile=0.2", "survey", "components", "diagnostics"]
        .map(|part| server.get(&format!("{path}/{part}")).expect(200))
}

#[test]
fn a_study_that_is_killed_on_its_way_ends_as_one_that_is_not() {
    let (request, mut server) = (changed(&study(), &json!({"bootstrap": 150})), Server::start());
    let whole = server.succeed(&request);
    let expected = findings(&server, &whole);
    assert_eq!(whole["result"]["bootstrap_fits"], 150);

    let job = server.submit(&whole["params"]);
    for runs in [5, 40] {
        server.until(&job, |job| job["progress"]["runs_finished"].as_u64() >= Some(runs));
        server = server.restarted(&[]);
    }
    let job = server.ended(&job);
    assert_eq!(findings(&server, &job), expected);
    assert_eq!(job["progress"]["runs_finished"], job["progress"]["runs"]);
}

#[test]
fn a_bootstrap_that_is_cancelled_serves_the_quantiles_so_far() {
    let server = Server::start();
    let job = server.submit(&changed(&study(), &json!({"bootstrap": 9000})));
    let job = server.until(&job, |job| {
        job["progress"]["stage"] == "bootstrap"
            && job["progress"]["runs_finished"].as_u64() > Some(80)
    });
    server.post(link(&job, "cancel"), "");
    let job = server.ended(&job);
    assert!(job["status"] == "cancelled" && warns(&job, "runs_skipped"), "{job}");
    assert!((10..9000).contains(&job["result"]["bootstrap_fits"].as_u64().unwrap()));
    let [low, high] = [0.1, 0.9].map(|share| {
        data::from_npy(
            &server.get(&format!("{}?format=npy&quantile={share}", link(&job, "w"))).body,
        )
    });
    assert!((&high - &low).iter().all(|&width| width >= 0.0) && high.sum() > low.sum());
}

#[test]
fn a_search_that_is_cut_short_serves_its_best_fit_and_says_so() {
    let server = Server::start();
    let v = data::uniform(300, 80, 1)
        .mapv(|x| x.powi(8))
        .dot(&data::uniform(80, 300, 2).mapv(|x| x.powi(8)));
    let job = server.submit(&json!({"matrix_id": server.upload(data::to_npy(&v)), "rank": "auto"}));
    let job = server.until(&job, |job| job["progress"]["runs_finished"].as_u64() > Some(4));
    assert_eq!(job["progress"]["stage"], "rank");
    server.post(link(&job, "cancel"), "");
    let job = server.ended(&job);
    assert!(job["status"] == "cancelled" && warns(&job, "runs_skipped"), "{job}");
    let error = data::norm(&(&v - &server.product(&job))) / data::norm(&v);
    assert!((job["result"]["relative_error"].as_f64().unwrap() - error).abs() < 1e-6, "{job}");
}

#[test]
fn what_a_study_cannot_do_is_refused_with_the_reason() {
    let (server, plain) =
        (Server::start(), json!({"matrix": [[1, 2, 3], [2, 5, 1], [3, 1, 4]], "rank": 2}));
    for (change, words) in [
        (json!({"rank": "auto", "model": "symmetric"}), "cannot hold cells out"),
        (json!({"max_rank": 2}), "applies to rank=auto"),
        (json!({"combine": "consensus", "restarts": 1}), "several starts"),
        (json!({"block": 2}), "applies to `bootstrap`"),
        (json!({"bootstrap": 5, "block": 2}), "two blocks"),
        (json!({"bootstrap": 5, "theta": 0.5}), "`theta`"),
        (json!({"dispersion": 0.1}), "needs loss=negative_binomial"),
        (json!({"robust": true, "target_error": 0.1}), "`target_error`"),
    ] {
        let answer = server.post("/jobs", changed(&plain, &change).to_string());
        answer.expect_problem(422, "unsupported_combination", words);
    }
    let job = server.succeed(&plain);
    let quantile = |share| server.get(&format!("{}?quantile={share}", link(&job, "w")));
    quantile("0.5").expect_problem(409, "no_bootstrap", "bootstrap=100");
    quantile("1.5").expect_problem(422, "invalid_parameter", "`quantile`");
}
