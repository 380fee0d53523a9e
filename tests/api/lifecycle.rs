//! What the process says about itself.

use std::process::Command;

use serde_json::json;

use crate::support::{Server, endless, eventually, nmf};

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

#[test]
fn metrics_count_jobs_and_times() {
    let server = Server::with(&[("NMF_WORKERS", "1")]);
    server.succeed(&json!({"matrix": [[1, 2]], "rank": 1}));
    server.start_endless();
    server.submit(&endless());
    let metrics = server.get("/metrics");
    for line in [
        "nmf_queue_depth 1",
        r#"nmf_jobs{status="succeeded"} 1"#,
        r#"nmf_jobs{status="running"} 1"#,
        r#"nmf_jobs{status="failed"} 0"#,
        "nmf_job_wait_seconds_count 2",
        "nmf_job_solve_seconds_count 1",
        r#"nmf_http_request_duration_seconds_count{method="POST",route="/jobs",status="202"} 2"#,
    ] {
        assert!(
            metrics.text().lines().any(|found| found == line),
            "{line} is not in {}",
            metrics.text()
        );
    }
}

#[test]
fn the_health_command_tells_a_ready_service_from_none() {
    let server = Server::start();
    let mut health = nmf(&["health", "--listen", server.url.trim_start_matches("http://")]);
    assert!(health.output().unwrap().status.success());
    drop(server);
    assert!(!health.output().unwrap().status.success());
}
