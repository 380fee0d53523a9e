//! The promise: an accepted job ends once, whatever happens to the process or its disk.

use std::io::Read;
use std::sync::Arc;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Server, changed, data, endless, eventually, link, nmf, number};

const QUICK_CHECKPOINTS: (&str, &str) = ("NMF_CHECKPOINT_SECONDS", "0.1");

fn small() -> Value {
    json!({"matrix": data::rows(&data::uniform(9, 8, 1)), "rank": 2})
}

/// Its matrix and its W are too large for a row.
fn filed() -> Value {
    json!({"matrix": data::rows(&data::uniform(9000, 3, 1)), "rank": 2, "max_iterations": 3})
}

#[test]
fn after_a_kill_results_stand_and_a_running_job_resumes() {
    let server = Server::with(&[("NMF_WORKERS", "1"), QUICK_CHECKPOINTS]);
    let done = server.succeed(&small());
    let w = server.factor(&done, "w");
    let running = server
        .until(&server.start_endless(), |job| job["progress"]["seconds"].as_f64() > Some(1.5));
    let queued = server.submit(&changed(&endless(), &json!({"target_error": 0.9})));
    let start = server.get(link(&running, "trace")).json()["points"][1].clone();

    let server = server.restarted(&[]);
    assert_eq!((server.now(&done), server.factor(&done, "w")), (done, w));
    assert_eq!(server.ended(&queued)["status"], "succeeded");
    let resumed_at = server.logged("resuming")["iteration"].as_u64().unwrap();
    let job = server.until(&running, |job| {
        job["progress"]["iteration"].as_u64() > Some(resumed_at) && job["attempts"] == 2
    });
    server.post(link(&job, "cancel"), "");
    let traced = server.traced(&server.ended(&job));
    assert!(
        resumed_at > 0
            && traced.iter().take(10_000).copied().eq(0..traced.len().min(10_000) as u64)
    );
    assert_eq!(server.get(link(&job, "trace")).json()["points"][1], start);
}

#[test]
fn a_job_that_is_there_for_three_deaths_fails_and_says_why() {
    let mut server = Server::start();
    let job = server.start_endless();
    for attempt in 1..=3 {
        server.until(&job, |job| job["status"] == "running" && job["attempts"] == attempt);
        server = server.restarted(&[]);
    }
    let job = server.now(&job);
    assert_eq!((&job["status"], &job["error"]["code"]), (&json!("failed"), &json!("crashed")));
}

#[test]
fn a_signal_checkpoints_ends_the_streams_and_costs_no_attempt() {
    let mut server = Server::with(&[("NMF_CHECKPOINT_SECONDS", "600")]);
    let job = server.start_endless();
    for _ in 0..4 {
        let seen =
            server.until(&job, |job| job["status"] == "running")["progress"]["iteration"].as_u64();
        let mut events =
            ureq::get(format!("{}{}", server.url, link(&job, "events"))).call().unwrap();
        server.signal("TERM");
        events.body_mut().as_reader().read_to_end(&mut Vec::new()).unwrap();
        assert!(server.process.wait().unwrap().success());
        server = server.restarted(&[]);
        assert!(server.logged("resuming")["iteration"].as_u64() >= seen);
    }
    assert_eq!(server.now(&job)["attempts"], 1);
}

#[test]
fn a_job_that_waits_with_a_checkpoint_is_cancelled_with_those_factors() {
    let server = Server::with(&[QUICK_CHECKPOINTS]);
    let job = server.submit(&changed(&endless(), &json!({"normalize": "w_l1"})));
    server.until(&job, |job| job["progress"]["seconds"].as_f64() > Some(1.5));
    // Too little for the job to go on.
    let server = server.restarted(&[("NMF_MEMORY_BYTES", "1000000")]);
    server.post(link(&job, "cancel"), "");
    let (job, v) = (server.ended(&job), data::uniform(150, 120, 1));
    let error = data::norm(&(server.product(&job) - &v)) / data::norm(&v);
    assert!(
        job["status"] == "cancelled" && (number(&job, "relative_error") - error).abs() < 1e-9,
        "{job}"
    );
    assert!((server.factor(&job, "w").column(0).sum() - 1.0).abs() < 1e-9);
    assert_eq!(server.traced(&job).last().copied(), job["result"]["iterations"].as_u64());
}

#[test]
fn a_frozen_worker_cannot_change_a_result_when_it_returns() {
    let lease = ("NMF_LEASE_SECONDS", "1");
    let server = Server::with(&[("NMF_WORKERS", "0"), lease]);
    let worker = || Server::launch(nmf(&["worker"]), Arc::clone(&server.dir), &[lease]);
    let (frozen, job) = (worker(), server.start_endless());
    // Frozen within a write, it would keep SQLite's one lock. Then it is tried again.
    eventually(|| {
        frozen.signal("STOP");
        let writable = server.post("/matrices", "1\n2\n").status == 201;
        (!writable).then(|| frozen.signal("CONT"));
        writable.then_some(())
    });
    let _heir = worker();
    server.until(&job, |job| job["attempts"] == 2);
    server.post(link(&job, "cancel"), "");
    let (ended, w) = (server.ended(&job), server.factor(&job, "w"));
    frozen.signal("CONT");
    frozen.logged("the task is no longer this worker's");
    assert_eq!((server.now(&job), server.factor(&job, "w")), (ended, w));
}

#[test]
fn a_panic_or_a_damaged_object_fails_only_its_job() {
    let server = Server::with(&[("NMF_WORKERS", "0")]);
    let [panicking, damaged, sound] =
        [small(), filed(), small()].map(|request| server.submit(&request));
    let object = server.objects_dir().join(damaged["matrix"]["id"].as_str().unwrap());
    let mut bytes = std::fs::read(&object).unwrap();
    bytes[5000] ^= 1;
    std::fs::write(object, bytes).unwrap();
    // No request can ask for rank 0, which the kernels divide by.
    let sql = "UPDATE jobs SET params = json_set(params, '$.rank', 0) WHERE id = $1";
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let database =
            sqlx::SqlitePool::connect(server.dir.path().join("nmf.sqlite").to_str().unwrap())
                .await
                .unwrap();
        sqlx::query(sql).bind(panicking["id"].as_str()).execute(&database).await.unwrap();
        database.close().await;
    });

    let copy = TempDir::new().unwrap();
    let backup =
        nmf(&["backup", "--data-dir"]).args([server.dir.path(), copy.path()]).output().unwrap();
    assert!(
        String::from_utf8_lossy(&backup.stderr).contains(damaged["matrix"]["id"].as_str().unwrap())
    );
    assert_eq!(
        std::fs::read_dir(copy.path()).unwrap().count(),
        0,
        "a failed backup leaves nothing"
    );

    let server = server.restarted(&[]);
    assert_eq!(server.ended(&panicking)["error"]["code"], "internal");
    assert!(server.ended(&damaged)["error"]["detail"].as_str().unwrap().contains("checksum"));
    assert_eq!(server.ended(&sound)["status"], "succeeded");
}

#[test]
fn orphans_are_swept_and_retention_deletes_what_has_ended() {
    let server = Server::start();
    let (ended, running) = (server.succeed(&filed()), server.start_endless());
    let orphan = server.objects_dir().join("01900000-0000-7000-8000-000000000000");
    std::fs::write(&orphan, "half an obj").unwrap();
    let server = server.restarted(&[]);
    eventually(|| (!orphan.exists()).then_some(()));
    assert_eq!(server.factor(&ended, "w").nrows(), 9000);

    let server = server.restarted(&[("NMF_RETENTION_DAYS", "0.000002")]);
    eventually(|| (server.get(link(&ended, "self")).status == 404).then_some(()));
    assert!(server.now(&running)["finished_at"].is_null());
}

#[test]
fn a_backup_of_a_running_service_restores_whole() {
    let server = Server::with(&[QUICK_CHECKPOINTS]);
    let (done, running) = (server.succeed(&filed()), server.start_endless());
    let copy = Arc::new(TempDir::new().unwrap());
    let backup =
        || nmf(&["backup", "--data-dir"]).args([server.dir.path(), copy.path()]).output().unwrap();
    assert!(backup().status.success());
    assert!(String::from_utf8_lossy(&backup().stderr).contains("already holds"));

    let restored = Server::in_dir(copy, &[]);
    assert_eq!(
        (restored.now(&done), restored.factor(&done, "w")),
        (done.clone(), server.factor(&done, "w"))
    );
    assert_eq!(restored.until(&running, |job| job["status"] == "running")["attempts"], 1);
    assert_eq!(server.now(&running)["attempts"], 1);
}

#[test]
fn a_repeated_key_gives_the_same_job_however_the_request_is_framed() {
    let server = Server::start();
    let send = |key: &str, path: &str, body: &str| {
        server.send("POST", path, &[("Idempotency-Key", key)], body.as_bytes())
    };
    let ids: Vec<Value> = std::thread::scope(|scope| {
        let clients = [(); 12].map(|()| {
            scope.spawn(|| send("a", "/jobs?rank=1&seed=2", "1,2\n3,4\n").expect(202)["id"].clone())
        });
        clients.map(|client| client.join().unwrap()).into()
    });
    assert!(
        ids.iter().all(|id| *id == ids[0])
            && server.get("/jobs").json()["items"].as_array().unwrap().len() == 1
    );

    let server = server.restarted(&[]);
    let send = |key: &str, path: &str, body: &str| {
        server.send("POST", path, &[("Idempotency-Key", key)], body.as_bytes())
    };
    assert_eq!(send("a", "/jobs?seed=2&rank=1", "1,2\n3,4\n").expect(202)["id"], ids[0]);
    for (path, body) in
        [("/jobs?rank=1&seed=3", "1,2\n3,4\n"), ("/jobs?rank=1&seed=2", "1,2\n3,5\n")]
    {
        send("a", path, body).expect_problem(
            422,
            "idempotency_key_reused",
            ids[0].as_str().unwrap(),
        );
    }
    assert_ne!(send("b", "/jobs?rank=1&seed=2", "1,2\n3,4\n").expect(202)["id"], ids[0]);
}

/// NFSv4 refuses a shared lock on any other.
#[cfg(target_os = "linux")]
#[test]
fn the_lock_file_is_open_for_reading() {
    use std::os::unix::fs::PermissionsExt;
    let server = Server::start();
    let files = std::fs::read_dir(format!("/proc/{}/fd", server.process.id())).unwrap();
    let is_lock = |file: &std::fs::DirEntry| {
        file.path().read_link().is_ok_and(|to| to.ends_with("open.lock"))
    };
    let lock = files.flatten().find(is_lock).unwrap();
    assert_eq!(lock.metadata().unwrap().permissions().mode() & 0o600, 0o600);
}
