//! Several processes on one PostgreSQL and one bucket.

use std::sync::Arc;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::studies::{findings, study};
use crate::support::cluster::Cluster;
use crate::support::{Server, changed, data, endless, eventually, link, nmf};

/// An API without workers, or a worker with one, each with a directory of its own.
pub fn join(cluster: &Cluster, role: &str, more: &[(&str, &str)]) -> Server {
    let (database, storage) = (cluster.database_url(), cluster.storage_url());
    let workers = if role == "serve" { "0" } else { "1" };
    let variables = [
        ("NMF_DATABASE_URL", &database[..]),
        ("NMF_STORAGE_URL", &storage),
        ("NMF_WORKERS", workers),
        ("NMF_CHECKPOINT_SECONDS", "0.1"),
    ];
    Server::launch(
        nmf(&[role]),
        Arc::new(TempDir::new().unwrap()),
        &[&variables[..], more].concat(),
    )
}

/// Its matrix and its W go to the bucket.
pub fn filed() -> Value {
    json!({"matrix": data::rows(&data::uniform(9000, 4, 1)), "rank": 2, "max_iterations": 20})
}

#[test]
fn any_process_answers_for_runs_that_all_workers_share() {
    let cluster = Cluster::start();
    let [one, another, first_worker, second_worker] = std::thread::scope(|scope| {
        let cluster = &cluster;
        ["serve", "serve", "worker", "worker"]
            .map(|role| scope.spawn(move || join(cluster, role, &[])))
            .map(|starting| starting.join().unwrap())
    });
    let request = changed(&filed(), &json!({"rank": null, "ranks": "2..3", "restarts": 4}));
    let job = one.submit(&request);
    assert!(another.get(link(&job, "events")).text().contains("event: job"));
    let alone = Server::start();
    let expected = alone.succeed(&request);
    assert_eq!(
        another.get(link(&job, "survey")).expect(200),
        alone.get(link(&expected, "survey")).json()
    );
    assert_eq!(another.factor(&job, "w"), alone.factor(&expected, "w"));
    first_worker.logged("run ended");
    second_worker.logged("run ended");
    assert_eq!(
        findings(&another, &one.succeed(&study())),
        findings(&alone, &alone.succeed(&study()))
    );

    let running = one.start_endless();
    another.post(link(&running, "cancel"), "");
    assert_eq!(one.ended(&running)["result"]["stop_reason"], "cancelled");
}

#[test]
fn a_killed_or_frozen_workers_job_resumes_elsewhere() {
    let (cluster, lease) = (Cluster::start(), [("NMF_LEASE_SECONDS", "2")]);
    let (api, killed) = (join(&cluster, "serve", &lease), join(&cluster, "worker", &lease));
    let job =
        api.until(&api.start_endless(), |job| job["progress"]["seconds"].as_f64() > Some(1.5));
    drop(killed);
    let frozen = join(&cluster, "worker", &lease);
    assert!(frozen.logged("resuming")["iteration"].as_u64() > Some(0));
    frozen.signal("STOP");
    let heir = join(&cluster, "worker", &lease);
    heir.logged("resuming");
    api.post(link(&job, "cancel"), "");
    let (ended, w, traced) = (api.ended(&job), api.factor(&job, "w"), api.traced(&job));
    assert_eq!((&ended["status"], &ended["attempts"]), (&json!("cancelled"), &json!(3)));

    drop(heir);
    frozen.signal("CONT");
    api.succeed(&changed(&endless(), &json!({"target_error": 0.9})));
    assert_eq!((api.now(&job), api.factor(&job, "w"), api.traced(&job)), (ended, w, traced));
}

#[test]
fn a_worker_leaves_what_does_not_fit_it_to_others() {
    let cluster = Cluster::start();
    let (api, _small) = (
        join(&cluster, "serve", &[]),
        join(&cluster, "worker", &[("NMF_MEMORY_BYTES", "40000000")]),
    );
    let id = api.upload(data::matrix_market(20_000, 20_000, &[(0, 0, 1.0), (5, 7, 2.0)]));
    let large = api.submit(&json!({"matrix_id": id, "rank": 20, "max_iterations": 1}));
    api.succeed(&filed());
    assert_eq!(api.now(&large)["status"], "queued");
    let _large = join(&cluster, "worker", &[]);
    assert_eq!(api.ended(&large)["status"], "succeeded");
}

#[test]
fn everything_goes_on_when_the_database_or_the_bucket_is_back() {
    let mut cluster = Cluster::start();
    let (api, worker) = (join(&cluster, "serve", &[]), join(&cluster, "worker", &[]));
    let done = api.succeed(&filed());
    for database in [true, false] {
        let mut run = |running| {
            if database { assert!(cluster.run_postgres(running)) } else { cluster.run_s3(running) }
        };
        let request =
            changed(&filed(), &json!({"tol": 0, "max_iterations": 1e15, "max_seconds": 1}));
        let jobs = [api.submit(&request), api.submit(&request)];
        api.until(&jobs[0], |job| job["progress"].is_object());
        run(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                api.post("/jobs", filed().to_string()).expect_problem(
                    503,
                    "unavailable",
                    "Try again",
                )
            });
            scope.spawn(|| {
                api.get(link(&done, "w")).expect_problem(503, "unavailable", "Try again")
            });
            scope.spawn(|| assert_eq!(worker.get("/readyz").status, 503));
            assert_eq!((api.get("/readyz").status, api.get("/healthz").status), (503, 200));
        });
        if !database {
            worker.logged("waiting for the store");
        }
        run(true);
        eventually(|| (api.get("/readyz").status == 200).then_some(()));
        for job in jobs.map(|job| api.ended(&job)) {
            assert_eq!(
                (&job["status"], &job["attempts"], api.factor(&job, "w").nrows()),
                (&json!("succeeded"), &json!(1), 9000)
            );
        }
    }
}

#[test]
fn settings_that_do_not_fit_are_refused_at_the_start() {
    let (cluster, dir) = (Cluster::start(), TempDir::new().unwrap());
    drop(join(&cluster, "serve", &[]));
    let (database, storage) = (cluster.database_url(), cluster.storage_url());
    let untrusted = database.split("&sslrootcert").next().unwrap();
    for (database, storage, words) in [
        (&database[..], "", "needs NMF_STORAGE_URL"),
        (&database, &storage.replace("/nmf?", "/other?"), "lacks the folder"),
        (untrusted, &storage, "certificate"),
    ] {
        let refused = nmf(&["worker", "--database-url", database, "--storage-url", storage])
            .current_dir(dir.path())
            .output()
            .unwrap();
        let message = String::from_utf8_lossy(&refused.stderr);
        assert!(!refused.status.success() && message.contains(words), "{message}");
    }
}

#[test]
fn an_installation_migrates_into_a_cluster_whole() {
    let (cluster, mut old) = (Cluster::start(), Server::start());
    let (done, running) =
        (old.succeed(&changed(&filed(), &json!({"restarts": 2}))), old.start_endless());
    old.upload(",a\nx,1\ny,2\n");
    let paths = ["self", "w", "h", "trace", "survey"].map(|name| link(&done, name));
    let seen = |server: &Server| {
        Vec::from_iter(paths.iter().chain(&["/matrices"]).map(|path| server.get(path).expect(200)))
    };
    let before = seen(&old);
    let mut migrate = nmf(&[
        "migrate",
        "--database-url",
        &cluster.database_url(),
        "--storage-url",
        &cluster.storage_url(),
        "--data-dir",
    ]);
    migrate.arg(old.dir.path());
    assert!(
        String::from_utf8_lossy(&migrate.output().unwrap().stderr).contains("stop the service")
    );
    old.signal("TERM");
    old.process.wait().unwrap();
    assert!(migrate.status().unwrap().success());

    let (api, worker) = (join(&cluster, "serve", &[]), join(&cluster, "worker", &[]));
    assert!(seen(&api) == before);
    worker.logged("resuming");
    assert_eq!(api.now(&running)["attempts"], 1);
}
