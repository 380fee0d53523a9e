//! Workers that have lost their storage, are frozen or have a bad link, beside those that are well.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};
use sqlx::{Connection, PgConnection};
use tempfile::TempDir;

use crate::cluster::{filed, join};
use crate::support::cluster::Cluster;
use crate::support::link::Link;
use crate::support::{Server, changed, data, endless, eventually, link};

/// One volume, which each process has mounted by itself.
struct Volume {
    cluster: Cluster,
    dir: TempDir,
}

impl Volume {
    fn new() -> Self {
        let dir = TempDir::new().unwrap();
        std::fs::create_dir(dir.path().join("volume")).unwrap();
        Self { cluster: Cluster::start(), dir }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn mount(&self, name: &str, what: &str) {
        symlink(self.path(what), self.path("next")).unwrap();
        std::fs::rename(self.path("next"), self.path(name)).unwrap();
    }

    fn start(&self, role: &str, name: &str) -> Server {
        self.mount(name, "volume");
        let url = format!("file://{}", self.path(name).display());
        let workers = if role == "serve" { "0" } else { "3" };
        join(&self.cluster, role, &[("NMF_STORAGE_URL", &url), ("NMF_WORKERS", workers)])
    }

    /// Makes a copy in which opening any object blocks for ever.
    fn hanging(&self) -> &'static str {
        let entries = |dir: &Path| std::fs::read_dir(dir).unwrap().map(Result::unwrap);
        let installation = entries(&self.path("volume")).next().unwrap();
        let copy = self.path("hanging").join(installation.file_name());
        std::fs::create_dir_all(&copy).unwrap();
        let objects = entries(&installation.path()).map(|object| copy.join(object.file_name()));
        assert!(Command::new("mkfifo").args(objects).status().unwrap().success());
        "hanging"
    }
}

fn status_and_attempts(job: &Value) -> (&str, u64) {
    (job["status"].as_str().unwrap(), job["attempts"].as_u64().unwrap())
}

#[test]
fn a_worker_without_its_storage_gives_its_tasks_back_and_takes_no_more() {
    for hangs in [false, true] {
        let volume = Volume::new();
        let (api, sick) = (volume.start("serve", "api"), volume.start("worker", "sick"));
        let request = json!({"matrix_id": api.upload(filed()["matrix"].to_string()), "rank": 2});
        volume.mount("sick", if hangs { volume.hanging() } else { "nothing" });
        let jobs = [(); 6].map(|()| api.submit(&request));
        sick.logged("giving the task back");
        eventually(|| jobs.iter().all(|job| api.now(job)["status"] == "queued").then_some(()));
        // It goes past them to a job that lives in the database.
        let later = api.submit(&request);
        api.succeed(&json!({"matrix": [[1, 2], [3, 4]], "rank": 1}));
        assert_eq!(api.now(&later)["attempts"], 0);

        let well = volume.start("worker", "well");
        for job in jobs.map(|job| api.ended(&job)) {
            assert_eq!(status_and_attempts(&job), ("succeeded", 1));
        }
        drop(well);
        volume.mount("sick", "volume");
        api.succeed(&request);
    }
}

#[test]
fn a_run_that_cannot_checkpoint_moves_and_a_cancel_needs_no_worker() {
    let volume = Volume::new();
    let (api, sick) = (volume.start("serve", "api"), volume.start("worker", "sick"));
    let request = changed(&filed(), &json!({"tol": 0, "max_iterations": 1e15}));
    let [moved, alone, study] =
        [1, 1, 2].map(|restarts| changed(&request, &json!({"restarts": restarts})));
    let jobs = [moved, alone, study].map(|request| api.submit(&request));
    for job in &jobs {
        api.until(job, |job| job["progress"]["seconds"].as_f64() > Some(1.5));
    }
    volume.mount("sick", "nothing");
    for job in &jobs[1..] {
        api.post(link(job, "cancel"), "");
        let (job, v) = (api.ended(job), data::uniform(9000, 4, 1));
        let error = data::norm(&(api.product(&job) - &v)) / data::norm(&v);
        assert_eq!(status_and_attempts(&job), ("cancelled", 1));
        assert!((job["result"]["relative_error"].as_f64().unwrap() - error).abs() < 1e-6, "{job}");
    }
    api.until(&jobs[0], |job| job["status"] == "queued");
    volume.start("worker", "well").logged("resuming");
    assert_eq!(api.now(&jobs[0])["attempts"], 1);
    drop(sick);
}

#[test]
fn a_frozen_worker_has_no_connections_in_line_for_a_job() {
    let cluster = Cluster::start();
    let settings = [("NMF_LEASE_SECONDS", "2"), ("NMF_WORKERS", "8"), ("NMF_THREADS", "1")];
    let (api, frozen) =
        (join(&cluster, "serve", &settings[..1]), join(&cluster, "worker", &settings));
    let job = api.submit(&changed(&endless(), &json!({"restarts": 8})));
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let url = cluster.database_url().split('?').next().unwrap().to_owned() + "?sslmode=disable";
    let mut database = runtime.block_on(PgConnection::connect(&url)).unwrap();
    let mut count = |query: &'static str| {
        runtime.block_on(sqlx::query(query).fetch_all(&mut database)).unwrap().len()
    };
    eventually(|| (count("SELECT 1 FROM tasks WHERE checkpoint IS NOT NULL") == 8).then_some(()));

    // A checkpoint needs this lock, so all eight runs come to want it.
    count("BEGIN");
    count("SELECT 1 FROM jobs FOR UPDATE");
    let seconds = |job: &Value| job["progress"]["seconds"].as_f64().unwrap();
    let when_locked = seconds(&api.now(&job));
    api.until(&job, |job| seconds(job) > when_locked + 2.0);
    api.succeed(&json!({"matrix": [[1, 2], [3, 4]], "rank": 1}));
    for _ in 0..10 {
        std::thread::sleep(std::time::Duration::from_millis(50));
        assert_eq!(count("SELECT 1 FROM pg_locks WHERE NOT granted AND locktype <> 'object'"), 0);
    }
    frozen.signal("STOP");
    count("COMMIT");

    let _heir = join(&cluster, "worker", &settings);
    let moved = "SELECT 1 FROM tasks WHERE state = 'running' AND losses > 0";
    eventually(|| (count(moved) == 8).then_some(()));
    api.post(link(&job, "cancel"), "");
    assert_eq!(api.ended(&job)["status"], "cancelled");
}

/// With NMF_SOAK, the matrix has several parts, each of which takes over half a minute.
#[test]
fn a_slow_link_that_breaks_carries_a_matrix_both_ways() {
    let cluster = Cluster::start();
    let slow = Link::to(cluster.s3_port, 200e3);
    let url =
        cluster.storage_url().replace(&format!(":{}", cluster.s3_port), &format!(":{}", slow.port));
    let api = join(&cluster, "serve", &[("NMF_STORAGE_URL", &url)]);
    let v = data::uniform(if std::env::var_os("NMF_SOAK").is_some() { 1500 } else { 125 }, 1000, 1);
    let [up, down] = &slow.ways;
    up.lock().unwrap().resets.extend([900_000, 50_000, 50_000, 50_000]);
    let id = api.upload(data::to_npy(&v));
    down.lock().unwrap().resets.extend([60_000; 14]);
    let file = api.get(&format!("/matrices/{}/data?format=npy", id.as_str().unwrap()));
    assert!(file.status == 200 && data::from_npy(&file.body) == v);
    assert!(slow.ways.iter().all(|way| way.lock().unwrap().resets.is_empty()));
}
