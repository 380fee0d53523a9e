//! A data directory that the first release wrote, which every later one must open whole. Never
//! write it again: add another beside it when a layout changes.

use std::process::Command;
use std::sync::Arc;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Server, link};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/data-v1");

/// Later versions may add fields.
fn holds(found: &Value, expected: &Value) -> bool {
    match (found, expected) {
        (_, Value::Object(fields)) => fields.iter().all(|(name, value)| holds(&found[name], value)),
        (Value::Array(found), Value::Array(items)) => {
            found.len() == items.len()
                && found.iter().zip(items).all(|(found, item)| holds(found, item))
        }
        _ => found == expected,
    }
}

#[test]
fn the_first_releases_data_directory_opens_whole() {
    let dir = Arc::new(TempDir::new().unwrap());
    assert!(
        Command::new("cp")
            .args(["-R", &format!("{FIXTURE}/.")])
            .arg(dir.path())
            .status()
            .unwrap()
            .success()
    );
    let answers: Value =
        serde_json::from_slice(&std::fs::read(format!("{FIXTURE}/answers.json")).unwrap()).unwrap();
    let server = Server::in_dir(dir, &[("NMF_WORKERS", "0")]);
    for (path, expected) in answers.as_object().unwrap() {
        assert!(holds(&server.get(path).expect(200), expected), "{path}");
    }
    let keyed =
        server.send("POST", "/jobs?rank=1&name=keyed", &[("Idempotency-Key", "v1")], b"1,2\n3,4\n");
    assert_eq!(keyed.expect(202)["status"], "succeeded");

    let waiting =
        server.get("/jobs?status=queued").expect(200)["items"].as_array().unwrap().clone();
    assert_eq!(waiting.len(), 3);
    let server = server.restarted(&[]);
    // Three runs resume, in any order. One of them had made two iterations.
    server.logged_where(|fields| fields["message"] == "resuming" && fields["iteration"] == 2);
    for job in &waiting {
        assert_eq!(server.ended(job)["status"], "succeeded", "{job}");
        server.get(link(job, "w")).expect(200);
    }
    for matrix in answers["/matrices"]["items"].as_array().unwrap() {
        server.succeed(&json!({"matrix_id": matrix["id"], "rank": 1}));
    }

    let server = server.restarted(&[("NMF_API_KEYS", "v1")]);
    assert_eq!(
        server.send("GET", "/jobs", &[("Authorization", "Bearer v1")], b"").expect(200)["items"][0]
            ["name"],
        "owned"
    );
}
