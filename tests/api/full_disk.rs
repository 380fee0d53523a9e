//! A data directory on a small disk of its own.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Server, changed, data, eventually, link, skip};

fn small() -> Value {
    json!({"matrix": [[1, 2], [3, 5]], "rank": 1})
}

/// Its matrix and its W are files.
fn filed() -> Value {
    json!({"matrix": data::rows(&data::uniform(9000, 4, 1)), "rank": 2})
}

/// With the disk as this process reaches it. `script` runs on the mounted disk, and starts `$0 serve`.
fn on_small_disk(megabytes: u32, script: &str) -> Option<(Server, PathBuf)> {
    let unshared = |script: &str| {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_nmf")]);
        command
    };
    if !unshared("mount -t tmpfs none /tmp").output().is_ok_and(|probe| probe.status.success()) {
        skip("a small disk cannot be mounted here");
        return None;
    }
    let command = unshared(&format!(
        "mkdir disk && mount -t tmpfs -o size={megabytes}m none disk && {script}"
    ));
    let variables =
        [("NMF_DATA_DIR", "disk"), ("NMF_CHECKPOINT_SECONDS", "0.05"), ("NMF_GPUS", "none")];
    let server = Server::launch(command, Arc::new(TempDir::new().unwrap()), &variables);
    let disk = format!("/proc/{}/cwd/disk", server.process.id());
    Some((server, disk.into()))
}

const SERVE: &str = "exec \"$0\" serve";

/// To the last byte, as another program might.
fn fill(disk: &Path) {
    let mut filler =
        std::fs::File::options().create(true).append(true).open(disk.join("filler")).unwrap();
    while filler.write_all(&[0; 4096]).is_ok() {}
}

#[test]
fn a_full_disk_refuses_new_work_and_keeps_the_accepted() {
    let Some((server, disk)) = on_small_disk(12, SERVE) else { return };
    let files = || {
        std::fs::read_dir(
            std::fs::read_dir(disk.join("objects")).unwrap().next().unwrap().unwrap().path(),
        )
        .unwrap()
        .count()
    };
    let request = changed(&filed(), &json!({"tol": 0, "max_iterations": 1e15, "max_seconds": 1.5}));
    let job = server.until(&server.submit(&request), |job| job["status"] == "running");

    fill(&disk);
    for request in [small(), filed()] {
        server.post("/jobs", request.to_string()).expect_problem(
            507,
            "storage_full",
            "disk is full",
        );
    }
    server.logged("waiting for the store");
    assert_eq!(server.now(&job)["status"], "running");
    std::fs::remove_file(disk.join("filler")).unwrap();
    assert_eq!(
        (&server.ended(&job)["status"], server.factor(&job, "w").nrows()),
        (&json!("succeeded"), 9000)
    );
    server.succeed(&small());
    eventually(|| (files() == 3).then_some(()));

    // Small matrices fill the database itself, and deleting them makes room again.
    let upload = || server.post("/matrices", data::to_npy(&data::uniform(120, 120, 1)));
    let stored =
        Vec::from_iter(std::iter::repeat_with(upload).take_while(|answer| answer.status == 201));
    upload().expect_problem(507, "storage_full", "delete jobs");
    stored
        .iter()
        .for_each(|answer| assert_eq!(server.delete(answer.header("location")).status, 204));
    server.succeed(&filed());
}

#[test]
fn at_zero_bytes_free_jobs_are_cancelled_and_deleted_whatever_their_rows_take() {
    let Some((server, disk)) = on_small_disk(60, SERVE) else { return };
    let done = [small(), filed()].map(|request| server.succeed(&request));
    let uploaded = format!("/matrices/{}", server.upload("1,2\n").as_str().unwrap());
    // The runs of each of these come to three times the reserve, all of it in SQLite's rows.
    let v = data::rows(&data::uniform(4000, 4, 1));
    let study =
        json!({"matrix": v, "rank": 4, "restarts": 9000, "max_iterations": 1, "precision": "f64"});
    let fill_beside_a_study = || {
        let job = server.submit(&study);
        server.until(&job, |job| job["progress"]["runs_finished"].as_u64() > Some(90));
        fill(&disk);
        job
    };
    let running = server.start_endless();
    let cancelled = fill_beside_a_study();
    server.get("/readyz").expect_problem(503, "unavailable", "disk is full");
    for job in [&running, &cancelled] {
        fill(&disk);
        assert!(server.post(link(job, "cancel"), "").status < 300);
        assert_eq!(server.ended(job)["status"], "cancelled");
    }
    fill(&disk);
    assert_eq!([&cancelled, &done[1]].map(|job| server.factor(job, "w").nrows()), [4000, 9000]);

    std::fs::remove_file(disk.join("filler")).unwrap();
    let deleted = fill_beside_a_study();
    for path in [link(&done[0], "self"), &uploaded, link(&deleted, "self"), link(&done[1], "self")]
    {
        fill(&disk);
        assert_eq!(server.delete(path).status, 204, "{path}");
        assert_eq!(server.get(path).status, 404);
    }
}

#[test]
fn once_results_have_filled_the_disk_deleting_them_drains_the_queue() {
    // The workers begin once all the jobs have been accepted.
    let script = "(until [ -e go ]; do sleep 0.05; done; exec \"$0\" worker 2>log) & echo $! >worker; exec \"$0\" serve --workers 0";
    let Some((server, _)) = on_small_disk(12, script) else { return };
    let id = server.upload(data::to_npy(&data::uniform(9000, 8, 1)));
    let request = json!({"matrix_id": id, "rank": 8, "max_iterations": 2, "precision": "f64"});
    let mut jobs = Vec::from_iter((0..30).map(|_| server.submit(&request)));
    let file = |name| server.dir.path().join(name);
    let said = |name| std::fs::read_to_string(file(name)).unwrap_or_default();
    std::fs::write(file("go"), "").unwrap();
    eventually(|| said("log").contains("waiting for the store").then_some(()));
    eventually(|| {
        jobs.retain(|job| {
            server.now(job)["status"] != "succeeded"
                || server.delete(link(job, "self")).status != 204
        });
        jobs.is_empty().then_some(())
    });
    assert!(Command::new("kill").arg(said("worker").trim()).status().unwrap().success());
    server.get("/readyz").expect(200);
}

#[test]
fn a_service_starts_on_a_full_disk() {
    let first =
        "(\"$0\" serve 2>log & until grep -q started log; do sleep 0.05; done; kill $!; wait)";
    let script = format!("{first}; cat /dev/zero >disk/filler 2>log; {SERVE}");
    let Some((server, _)) = on_small_disk(12, &script) else { return };
    server.get("/jobs").expect(200);
    server.get("/readyz").expect(503);
}

#[test]
fn without_a_reserve_a_full_disk_is_named_and_can_be_backed_up() {
    // The upload is only in the log, and an earlier release would have left no reserve.
    let killed = "(\"$0\" serve 2>log & until grep -q started log; do sleep 0.05; done
        echo 1,2 | curl -s --data-binary @- $(grep -o 'http://[0-9.:]*' log | head -1)/matrices >made
        kill -9 $!; wait); rm disk/nmf.reserve disk/nmf.sqlite-shm; cat /dev/zero >disk/filler 2>log";
    let script = format!(
        "{killed}; \"$0\" serve 2>refusal; \"$0\" backup copy >log && NMF_DATA_DIR=copy {SERVE}"
    );
    let Some((server, _)) = on_small_disk(12, &script) else { return };
    let refusal = std::fs::read_to_string(server.dir.path().join("refusal")).unwrap();
    assert!(refusal.contains("is full; free 1 MB"), "{refusal}");
    assert_eq!(server.get("/matrices").json()["items"][0]["cols"], 2);
}
