//! The process: start, stop, restart, and what it says about itself.

use std::process::Command;
use std::sync::Arc;

use serde_json::json;

use crate::support::{Server, WAIT, data, eventually, link};

#[test]
fn results_and_unfinished_jobs_survive_a_kill() {
    let server = Server::with(&[("NMF_WORKERS", "1")]);
    let done = server.succeed(&json!({"matrix": data::rows(&data::uniform(9, 8, 1)), "rank": 2}));
    let w = server.factor(&done, "w");
    let running = server.start_endless();
    let queued = server.submit(&json!({"matrix": [[1, 2]], "rank": 1}));
    let dir = Arc::clone(&server.dir);
    drop(server);

    let server = Server::in_dir(dir, &[]);
    assert_eq!(server.get(link(&done, "self")).json(), done);
    assert_eq!(server.factor(&done, "w"), w);
    assert_eq!(
        server.send("GET", link(&queued, "self"), &[WAIT], b"").json()["status"],
        "succeeded"
    );
    let again = server.get(link(&running, "self")).json();
    assert_eq!((&again["status"], &again["attempts"]), (&json!("running"), &json!(2)));
}

#[test]
fn a_signal_stops_the_service_cleanly_with_a_job_running() {
    let mut server = Server::start();
    let job = server.start_endless();
    assert!(Command::new("kill").arg(server.process.id().to_string()).status().unwrap().success());
    assert!(server.process.wait().unwrap().success());
    let server = Server::in_dir(Arc::clone(&server.dir), &[("NMF_WORKERS", "0")]);
    assert_eq!(server.get(link(&job, "self")).json()["status"], "queued");
}

#[test]
fn a_second_process_cannot_take_the_same_directory() {
    let server = Server::start();
    let mut second = Command::new(env!("CARGO_BIN_EXE_nmf"));
    let second =
        second.args(["serve", "--listen", "127.0.0.1:0", "--data-dir"]).arg(server.dir.path());
    let output = second.output().unwrap();
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("another nmf process"));
}

#[test]
fn requests_have_an_id_in_the_answer_and_in_the_log() {
    let server = Server::start();
    assert_eq!(
        server.send("GET", "/readyz", &[("X-Request-Id", "mine")], b"").header("x-request-id"),
        "mine"
    );
    let answer = server.get("/healthz");
    assert_eq!(answer.expect(200)["status"], "ok");
    let id = answer.header("x-request-id");
    let entry = eventually(|| {
        server.log.lock().unwrap().iter().find(|entry| entry["span"]["id"] == id).cloned()
    });
    assert_eq!(
        (&entry["span"]["path"], &entry["fields"]["status"]),
        (&json!("/healthz"), &json!(200))
    );
}

#[test]
fn openapi_yaml_is_what_the_code_generates() {
    let served = Server::start().get("/openapi.yaml");
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/openapi.yaml");
    if std::env::var_os("NMF_UPDATE_OPENAPI").is_some() {
        std::fs::write(path, &served.body).unwrap();
    }
    assert!(
        std::fs::read(path).unwrap() == served.body,
        "openapi.yaml is stale: run `make openapi`"
    );
    for reference in served.text().split("#/components/schemas/").skip(1) {
        let name = reference.split('\'').next().unwrap();
        assert!(served.text().contains(&format!("\n    {name}:\n")), "{name} is not defined");
    }
}

#[test]
fn every_parameter_in_the_specification_is_taken_and_no_other() {
    let server = Server::start();
    let spec: serde_json::Value =
        yaml_serde::from_slice(&server.get("/openapi.yaml").body).unwrap();
    for (path, schema) in [("/jobs", "JobRequest"), ("/matrices", "MatrixRequest")] {
        let refusal = server.post(&format!("{path}?zzz=1"), "").expect(422);
        let (_, taken) = refusal["detail"].as_str().unwrap().split_once("here are ").unwrap();
        let mut taken: Vec<_> = taken.split(", ").collect();
        let mut specified: Vec<_> = spec["components"]["schemas"][schema]["properties"]
            .as_object()
            .unwrap()
            .keys()
            .collect();
        taken.sort();
        specified.sort();
        assert_eq!(taken, specified);
    }
}

#[test]
fn the_example_script_factorizes_the_epa_table() {
    let server = Server::start();
    let out = tempfile::tempdir().unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/factorize.sh");
    let output = Command::new(script).env("NMF_URL", &server.url).current_dir(out.path()).output();
    assert!(output.unwrap().status.success());
    let file = |name| std::fs::read_to_string(out.path().join(name)).unwrap();
    assert!(file("w.csv").contains("\nCarbon Monoxide,"));
    assert!(file("h.csv").starts_with(",1970,1975,"));
    // No rank-4 matrix is nearer than the truncated SVD; Chu et al. report 1.5873e7 for MU.
    let objective: f64 =
        file("trace.csv").lines().last().unwrap().split(',').nth(2).unwrap().parse().unwrap();
    assert!((1.0076e7..1.5873e7).contains(&objective), "{objective}");
}
