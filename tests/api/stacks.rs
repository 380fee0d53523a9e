//! Starts that share their passes over V on the CPU.

use serde_json::{Value, json};

use crate::support::{Server, changed, data, eventually, link};

const STACKED: &str = "starts are stacked";

fn sizes(server: &Server) -> Vec<u64> {
    let sizes = server.all_logged(STACKED).into_iter().map(|batch| batch["runs"].as_u64().unwrap());
    let sizes = sizes.collect();
    server.log.lock().unwrap().clear();
    sizes
}

fn request(server: &Server) -> Value {
    let v =
        data::uniform(1100, 4, 1).dot(&data::uniform(4, 1000, 2)) + data::uniform(1100, 1000, 3);
    json!({"matrix_id": server.upload(data::to_npy(&v)), "rank": 4, "restarts": 8})
}

#[test]
fn stacked_starts_give_the_bits_that_they_do_alone() {
    let server = Server::start();
    let request = request(&server);
    for options in [json!({}), json!({"combine": "consensus", "l1_h": 0.01, "precision": "f64"})] {
        // A limit on the time keeps the starts apart.
        let [stacked, alone] = [json!({}), json!({"max_seconds": 1e6})].map(|limit| {
            let job = server.succeed(&changed(&changed(&request, &options), &limit));
            let survey = server.get(link(&job, "survey")).expect(200);
            ((server.factor(&job, "w"), server.factor(&job, "h"), survey), sizes(&server))
        });
        assert_eq!((stacked.1, alone.1), (vec![4, 4], vec![]));
        assert!(stacked.0 == alone.0, "{options}");
    }
}

#[test]
fn starts_that_would_gain_nothing_stay_apart() {
    let server = Server::start();
    let request = changed(&request(&server), &json!({"max_iterations": 20}));
    for options in [
        json!({"loss": "kl"}),
        json!({"resample": true}),
        json!({"restarts": 2}),
        json!({"rank": 22}),
    ] {
        server.succeed(&changed(&request, &options));
        assert!(sizes(&server).is_empty(), "{options}");
    }
}

#[test]
fn each_has_its_own_checkpoint_and_a_batch_takes_one_worker() {
    let variables = [("NMF_CHECKPOINT_SECONDS", "0.05"), ("NMF_WORKERS", "1")];
    let server = Server::with(&variables);
    let endless = json!({"restarts": 16, "tol": 0, "max_iterations": 1e9});
    let job = server.submit(&changed(&request(&server), &endless));
    server.until(&job, |job| job["progress"]["seconds"].as_f64() > Some(2.0));
    server.succeed(&json!({"matrix": [[1, 2], [3, 4]], "rank": 1}));
    assert_eq!(sizes(&server), [8]);
    let server = server.restarted(&variables);
    eventually(|| (server.all_logged("resuming").len() == 8).then_some(()));
    server.post(link(&job, "cancel"), "").expect(200);
    let job = server.ended(&job);
    assert!(job["status"] == "cancelled" && server.factor(&job, "w").sum() > 0.0, "{job}");
}
