//! What a release stored, which every later one must open whole. A fixture is never written again:
//! `tests/fixtures/write.py` adds those of a new release.

use std::fs::File;
use std::sync::Arc;

use serde_json::{Value, json};
use sqlx::Row;
use tempfile::TempDir;

use crate::support::cluster::Cluster;
use crate::support::sqlite::query_sqlite;
use crate::support::{Server, copy_of, link, nmf, number, tree};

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

/// Each file with its mode and its content.
fn contents(dir: &TempDir) -> Vec<(std::path::PathBuf, std::fs::Permissions, Option<Vec<u8>>)> {
    let mut paths = tree(dir.path());
    paths.sort();
    let content = |path: std::path::PathBuf| {
        (path.clone(), path.metadata().unwrap().permissions(), std::fs::read(path).ok())
    };
    paths.into_iter().map(content).collect()
}

fn version_of(dir: &TempDir) -> i64 {
    query_sqlite(dir.path(), "SELECT max(version) FROM _sqlx_migrations")[0].get(0)
}

/// A backup of `source`, with its answers beside it.
fn backed_up(source: &TempDir, variables: &[(&str, &str)]) -> Arc<TempDir> {
    let backup = TempDir::new().unwrap();
    let mut command = nmf(&["backup", "--data-dir"]);
    command.args([source.path(), backup.path()]).envs(variables.iter().copied());
    assert!(command.output().unwrap().status.success());
    std::fs::copy(source.path().join("answers.json"), backup.path().join("answers.json")).unwrap();
    Arc::new(backup)
}

/// A copy has queued the jobs that were running, so it has lost no worker.
fn has_every_job(server: &Server) {
    let answers = std::fs::read(server.dir.path().join("answers.json")).unwrap();
    let answers: Value = serde_json::from_slice(&answers).unwrap();
    let is_of_factor = |path: &&String| path.ends_with("/w") || path.ends_with("/h");
    let factors = Vec::from_iter(answers.as_object().unwrap().keys().filter(is_of_factor));
    assert!(!factors.is_empty());
    for path in factors {
        assert!(holds(&server.get(path).expect(200), &answers[path]), "{path}");
    }
    for job in answers["/jobs"]["items"].as_array().unwrap() {
        assert_eq!(server.now(job)["name"], job["name"]);
    }
}

#[test]
fn a_backup_changes_nothing_and_has_the_version_of_its_source() {
    for (fixture, version) in [("data-v1", 1), ("data-v2", 3)] {
        let source = copy_of(fixture);
        // Once as the release left it, and once with its log moved into the database.
        for _ in 0..2 {
            let is_index = |path: &std::path::Path| path.ends_with("nmf.sqlite-shm");
            let kept =
                || Vec::from_iter(contents(&source).into_iter().filter(|file| !is_index(&file.0)));
            let (before, backup) = (kept(), backed_up(&source, &[]));
            assert!(kept() == before, "{fixture}");
            assert_eq!([version_of(&source), version_of(&backup)], [version; 2]);
            has_every_job(&Server::in_dir(backup, &[("NMF_WORKERS", "0")]));
        }
    }
    let (source, cluster, [database, storage]) = cluster_of("postgres-v1");
    let backup =
        backed_up(&source, &[("NMF_DATABASE_URL", &database), ("NMF_STORAGE_URL", &storage)]);
    let dump = cluster.postgres_script("dump").output().unwrap().stdout;
    assert!(version_of(&backup) == 1 && !String::from_utf8(dump).unwrap().contains("gpu_memory"));
    has_every_job(&Server::in_dir(backup, &[("NMF_WORKERS", "0")]));
}

#[test]
fn an_earlier_release_moves_into_a_cluster_and_stays_as_it_was() {
    let (source, cluster) = (copy_of("data-v1"), Cluster::start());
    let (database, storage) = (cluster.database_url(), cluster.storage_url());
    let variables = [("NMF_DATABASE_URL", &*database), ("NMF_STORAGE_URL", &storage)];
    let moved = nmf(&["migrate", "--data-dir"]).arg(source.path()).envs(variables).output();
    assert!(moved.unwrap().status.success() && version_of(&source) == 1);
    let server =
        Server::in_dir(source, &[&variables[..], &[("NMF_MAX_STORED_BYTES", "1000")]].concat());
    has_every_job(&server);
    // A migration has filled in the size of each matrix.
    server.post("/matrices", "1,2\n").expect_problem(507, "storage_full", "your limit");
}
