//! What a release stored, which every later one must open whole. A fixture is never written again:
//! `tests/fixtures/write.py` adds those of a new release.

use std::fs::File;
use std::process::Command;
use std::sync::Arc;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::cluster::Cluster;
use crate::support::{Server, link, number};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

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

fn copy_of(fixture: &str) -> Arc<TempDir> {
    let (dir, from) = (TempDir::new().unwrap(), format!("{FIXTURES}/{fixture}/."));
    assert!(Command::new("cp").args(["-R", &from]).arg(dir.path()).status().unwrap().success());
    Arc::new(dir)
}

/// Asserts that the server answers as the release did, and returns those answers.
fn same_answers(server: &Server) -> Value {
    let file = File::open(server.dir.path().join("answers.json")).unwrap();
    let mut answers: Value = serde_json::from_reader(std::io::BufReader::new(file)).unwrap();
    // A killed worker's lease has ended since, and the server finds that out as it starts.
    for job in answers["/jobs"]["items"].as_array_mut().unwrap() {
        if job["status"] == "running" {
            server.logged_where(|fields| {
                fields["message"] == "a job's worker was lost" && fields["id"] == job["id"]
            });
            job["status"] = "queued".into();
        }
    }
    for (path, expected) in answers.as_object().unwrap() {
        assert!(holds(&server.get(path).expect(200), expected), "{path}");
    }
    answers
}

#[test]
fn the_first_releases_data_directory_opens_whole() {
    let server = Server::in_dir(copy_of("data-v1"), &[("NMF_WORKERS", "0")]);
    let answers = same_answers(&server);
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

/// With the fixture's dump loaded, and the URLs of its database and its storage.
fn cluster_of(fixture: &str) -> (Arc<TempDir>, Cluster, [String; 2]) {
    let (dir, cluster) = (copy_of(fixture), Cluster::start());
    let dump = File::open(dir.path().join("dump.sql")).unwrap();
    assert!(cluster.postgres_script("load").stdin(dump).status().unwrap().success());
    let urls = [cluster.database_url(), format!("file://{}/objects", dir.path().display())];
    (dir, cluster, urls)
}

#[test]
fn the_first_releases_cluster_opens_whole() {
    let (dir, _cluster, [database, storage]) = cluster_of("postgres-v1");
    let variables = [("NMF_DATABASE_URL", &*database), ("NMF_STORAGE_URL", &storage)];
    let server = Server::in_dir(dir, &[&variables[..], &[("NMF_WORKERS", "0")]].concat());
    let answers = same_answers(&server);
    let keyed = server.send("POST", "/jobs?rank=1", &[("Idempotency-Key", "kept")], b"1,2\n3,4\n");
    assert_eq!(keyed.expect(202)["status"], "succeeded");

    let server = server.restarted(&variables);
    let jobs = answers["/jobs"]["items"].as_array().unwrap();
    let named = |name: &str| server.ended(jobs.iter().find(|job| job["name"] == name).unwrap());
    for name in ["killed", "stopped", "queued", "queued survey"] {
        assert_eq!(named(name)["status"], "succeeded", "{name}");
        server.get(link(&named(name), "w")).expect(200);
    }
    for name in ["killed", "stopped"] {
        let (job, whole) = (named(name), number(&named("finished"), "relative_error"));
        assert!((number(&job, "relative_error") / whole - 1.0).abs() < 0.01, "{job}");
        assert_eq!(job["result"]["iterations"], job["params"]["max_iterations"]);
    }
    let resumed = |entry: &&Value| entry["fields"]["message"] == "resuming";
    assert_eq!(server.log.lock().unwrap().iter().filter(resumed).count(), 2);
}

/// It has studies in the middle of their rounds, a source that is still to be read, a callback that is
/// due, and an owner.
fn second_release_opens_whole(dir: Arc<TempDir>, variables: &[(&str, &str)]) {
    let with = |more| [variables, &[more]].concat();
    let server = Server::in_dir(dir, &with(("NMF_WORKERS", "0")));
    let answers = same_answers(&server);

    let examples = concat!(env!("CARGO_MANIFEST_DIR"), "/examples");
    std::os::unix::fs::symlink(examples, server.dir.path().join("examples")).unwrap();
    let server = server.restarted(&with(("NMF_SOURCE_URLS", "file:///proc/self/cwd/examples")));
    let jobs = answers["/jobs"]["items"].as_array().unwrap();
    let stored = |name: &str| jobs.iter().find(|job| job["name"] == name).unwrap();
    for name in ["killed", "stopped", "study", "search", "queued", "queued survey", "unread"] {
        assert!(stored(name)["finished_at"].is_null(), "{name}");
        assert_eq!(server.ended(stored(name))["status"], "succeeded", "{name}");
        server.get(link(stored(name), "w")).expect(200);
    }
    assert_eq!(server.now(stored("study"))["result"]["bootstrap_fits"], 3);
    let errors = ["read", "unread"].map(|name| number(&server.now(stored(name)), "relative_error"));
    assert!((errors[0] / errors[1] - 1.0).abs() < 0.01);
    assert_eq!(stored("called")["callback"]["status"], "pending");
    let parts = format!("{}/w", stored("prepared")["id"].as_str().unwrap());
    let projected = server
        .succeed(&json!({"matrix_id": stored("prepared")["matrix"]["id"], "fixed_w_id": parts}));
    let prepared = number(stored("prepared"), "relative_error");
    assert!((number(&projected, "relative_error") / prepared - 1.0).abs() < 1e-3);

    let keys = server.dir.path().join("keys");
    std::fs::write(&keys, "lab: {keys: [another]}").unwrap();
    let server = server.restarted(&with(("NMF_API_KEYS_FILE", keys.to_str().unwrap())));
    let owned =
        server.send("GET", "/jobs", &[("Authorization", "Bearer another")], b"").expect(200);
    assert_eq!(owned["items"][0]["name"], "owned");
}

#[test]
fn the_second_releases_data_directory_opens_whole() {
    second_release_opens_whole(copy_of("data-v2"), &[]);
}

#[test]
fn the_second_releases_cluster_opens_whole() {
    let (dir, _cluster, [database, storage]) = cluster_of("postgres-v2");
    second_release_opens_whole(
        dir,
        &[("NMF_DATABASE_URL", &database), ("NMF_STORAGE_URL", &storage)],
    );
}
