//! How runs are claimed together, and that this changes no result.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Cuda, counts, endless, on, upload_dense, upload_sparse};
use crate::cluster::join;
use crate::support::cluster::Cluster;
use crate::support::{Server, changed, eventually, link};

const CLAIMED: &str = "a batch was claimed";

fn sizes(server: &Server) -> Vec<u64> {
    server.all_logged(CLAIMED).iter().map(|batch| batch["runs"].as_u64().unwrap()).collect()
}

#[test]
fn the_starts_of_each_rank_step_together_on_a_v_that_crosses_once() {
    let cuda = Cuda::emulated();
    let server = cuda.server(&[]);
    let id = upload_dense(&server, &(counts(800, 500, 4, 3.0) + 1.0));
    on("gpu", &server, &json!({"matrix_id": id, "ranks": [3, 4], "restarts": 9, "resample": true}));
    let mut starts = server.all_logged(CLAIMED);
    starts.retain(|batch| batch["slots"] != 1);
    let starts = Value::from_iter(starts.iter().map(|batch| json!([batch["rank"], batch["runs"]])));
    assert_eq!(starts, json!([[3, 9], [4, 9]]));
    assert!(cuda.numbers("together").into_iter().max() > Some(4));
    // Neither a resample nor a trial sends its own.
    let large = Vec::from_iter(cuda.numbers("upload").into_iter().filter(|&bytes| bytes > 500_000));
    assert_eq!(large, [4 * 800 * 500]);
}

#[test]
fn a_request_gives_the_same_bits_however_its_runs_are_batched() {
    let (cuda, v) = (Cuda::any(), counts(900, 300, 6, 1.0));
    let outcomes = [&[][..], &[], &[("NMF_MEMORY_BYTES", "40000000")]].map(|variables| {
        let server = cuda.server(variables);
        let request = json!({"matrix_id": upload_sparse(&server, &v), "rank": 7, "restarts": 40});
        let job = on("gpu", &server, &request);
        let survey = server.get(link(&job, "survey")).expect(200);
        ((server.factor(&job, "w"), server.factor(&job, "h"), survey), sizes(&server))
    });
    assert!(outcomes[0].1 == [40] && outcomes[2].1.len() > 2, "{:?}", outcomes[2].1);
    assert!(outcomes[1].0 == outcomes[0].0 && outcomes[2].0 == outcomes[0].0);
}

#[test]
fn a_batch_shrinks_to_the_memory_and_stays_within_what_it_has_reserved() {
    let cuda = Cuda::emulated();
    let server = cuda.server(&[("NMF_GPU_MEMORY_BYTES", "40000000")]);
    let v = counts(4000, 96, 5, 0.5);
    let [dense, sparse] = [upload_dense(&server, &(&v + 0.1)), upload_sparse(&server, &v)];
    for options in [
        json!({"matrix_id": sparse, "restarts": 30}),
        json!({"matrix_id": dense, "restarts": 30, "precision": "f64"}),
        json!({"matrix_id": sparse, "restarts": 30, "loss": "kl", "precision": "f64", "resample": true}),
        json!({"matrix_id": sparse, "rank": null, "ranks": [11, 12], "precision": "f64"}),
    ] {
        server.log.lock().unwrap().clear();
        on(
            "gpu",
            &server,
            &changed(&json!({"rank": 12, "max_iterations": 6, "samples": "rows"}), &options),
        );
        // The budget is a hard limit, so a batch that took more than it had reserved would have failed.
        let sizes = sizes(&server);
        assert!(
            sizes.len() > 1 && (options["restarts"].is_null() || sizes[0] > 2),
            "{options}: {sizes:?}"
        );
    }
    assert!(cuda.numbers("allocated").into_iter().max().unwrap() <= 40_000_000);
    let large =
        json!({"matrix_id": dense, "rank": 90, "init": "random", "loss": "kl", "device": "gpu"});
    server.post("/jobs", large.to_string()).expect_problem(
        422,
        "too_large_for_memory",
        "the largest has 38 MB",
    );
    let left_to_the_cpu = json!({"device": "auto", "restarts": 3, "tol": 0, "max_iterations": 1e6, "target_error": 10});
    assert_eq!(server.succeed(&changed(&large, &left_to_the_cpu))["result"]["device"], "cpu");
}

#[test]
fn several_gpus_take_different_runs_and_give_the_result_of_one() {
    let (cuda, v) = (Cuda::emulated(), counts(600, 300, 5, 1.0));
    let [one, two] = [&[("NMF_GPUS", "1")], &[("NMF_GPUS", "0,2")]].map(|selection| {
        let server = cuda.server(&[selection[0], ("EMULATOR_GPUS", "3")]);
        let request = json!({"matrix_id": upload_sparse(&server, &v), "rank": 5, "restarts": 12});
        let h = server.factor(&on("gpu", &server, &request), "h");
        (
            h,
            Vec::from_iter(
                server.all_logged(CLAIMED).iter().map(|batch| json!([batch["gpu"], batch["runs"]])),
            ),
        )
    });
    assert_eq!(json!([one.1, two.1]), json!([[[1, 12]], [[0, 6], [2, 6]]]));
    assert_eq!(one.0, two.0);
}

#[test]
fn auto_takes_the_gpu_for_long_work_that_it_supports_and_other_jobs_do_not_wait() {
    let server = Cuda::any().server(&[]);
    let request = endless(&server, 12);
    let study = server
        .until(&server.submit(&request), |job| job["progress"]["iteration"].as_u64() > Some(1));
    let brief = changed(&request, &json!({"target_error": 10}));
    for other in [
        json!({"max_iterations": 3}),
        json!({"restarts": 1}),
        json!({"theta": 0.1}),
        json!({"device": "cpu"}),
    ] {
        assert_eq!(server.succeed(&changed(&brief, &other))["result"]["device"], "cpu", "{other}");
    }
    assert_eq!(sizes(&server), [12]);

    server.post(link(&study, "cancel"), "").expect(200);
    let study = server.ended(&study);
    assert_eq!(
        (&study["status"], &study["result"]["device"]),
        (&json!("cancelled"), &json!("gpu"))
    );
    assert!(server.factor(&study, "w").sum() > 0.0);
    // The runs that were abandoned are no fault of the GPU's.
    assert_eq!(server.succeed(&brief)["result"]["device"], "gpu");
    assert_eq!(server.all_logged("a GPU is ready").len(), 1);
}

#[test]
fn after_a_kill_each_run_goes_on_from_its_own_checkpoint() {
    let cuda = Cuda::any();
    let often = [("NMF_CHECKPOINT_SECONDS", "0.05")];
    let server = cuda.server(&often);
    let job = server.submit(&changed(&endless(&server, 3), &json!({"device": "gpu"})));
    // They are stored one by one, and a factor of this size is a file.
    eventually(|| (server.stored_files() > 3).then_some(()));
    server.until(&job, |job| job["progress"]["iteration"].as_u64() > Some(60));
    let server = server.restarted(&cuda.variables(&often));
    eventually(|| (server.all_logged("resuming").len() == 3).then_some(()));
    assert_eq!(sizes(&server), [3]);
    server.post(link(&job, "cancel"), "").expect(200);
    assert_eq!(server.ended(&job)["attempts"], 2);
}

#[test]
fn in_a_cluster_only_a_worker_with_a_gpu_takes_a_job_that_needs_one() {
    let (cluster, cuda) = (Cluster::start(), Cuda::any());
    let lease = ("NMF_LEASE_SECONDS", "20");
    let (api, plain) = (join(&cluster, "serve", &[lease]), join(&cluster, "worker", &[lease]));
    let id = upload_sparse(&api, &counts(300, 100, 3, 1.0));
    let request = json!({"matrix_id": id, "rank": 3, "restarts": 6, "device": "gpu"}).to_string();
    api.post("/jobs", &request).expect_problem(422, "no_gpu", "serves only the API");
    let with_gpu = join(&cluster, "worker", &cuda.variables(&[lease]));
    let job =
        eventually(|| Some(api.post("/jobs", &request)).filter(|answer| answer.status == 202))
            .json();
    assert_eq!(api.ended(&job)["result"]["device"], "gpu");
    assert_eq!((sizes(&with_gpu), plain.all_logged("run ended").len()), (vec![6], 0));
}

#[test]
fn a_job_that_waits_for_room_on_the_gpu_has_not_started() {
    let cuda = Cuda::emulated();
    let server = cuda.server(&[("NMF_GPU_MEMORY_BYTES", "22000000")]);
    let request = || changed(&endless(&server, 2), &json!({"device": "gpu"}));
    let long = server.until(&server.submit(&request()), |job| job["progress"].is_object());
    let limited = json!({"max_seconds": 3, "max_iterations": 5});
    let waiting = server.submit(&changed(&request(), &limited));
    std::thread::sleep(Duration::from_millis(3500));
    assert_eq!(server.get(link(&waiting, "self")).expect(200)["started_at"], Value::Null);
    server.delete(link(&long, "self"));
    assert_eq!(server.ended(&waiting)["result"]["stop_reason"], "max_iterations");
}

#[test]
fn later_jobs_on_the_cpu_leave_their_memory_to_one_that_waits_for_it() {
    let variables = [("NMF_MEMORY_BYTES", "100000000"), ("NMF_CACHE_BYTES", "0")];
    let server = Cuda::any().server(&variables);
    let job = |rows, device| {
        let id = upload_dense(&server, &(counts(rows, 500, 4, 2.0) + 0.5));
        json!({"matrix_id": id, "rank": 4, "tol": 0, "max_iterations": 1e9, "device": device})
    };
    let (small, large) = (job(2000, "cpu"), job(5500, "gpu"));
    let first = server.until(&server.submit(&small), |job| job["status"] == "running");
    let waiting = server.submit(&changed(&large, &json!({"max_iterations": 1})));
    let later = server.submit(&small);
    std::thread::sleep(Duration::from_secs(1));
    for job in [&waiting, &later] {
        assert_eq!(server.get(link(job, "self")).expect(200)["status"], "queued");
    }
    server.delete(link(&first, "self"));
    assert_eq!(server.ended(&waiting)["status"], "succeeded");
    server.until(&later, |job| job["status"] == "running");
}
