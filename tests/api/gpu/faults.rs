//! A GPU that fails loses no job, and gives no wrong result.

use serde_json::{Value, json};

use super::{Cuda, counts, endless, on, upload_dense};
use crate::support::{Server, changed, eventually, link, number};

fn iteration(job: &Value) -> u64 {
    job["progress"]["iteration"].as_u64().unwrap_or(0)
}

#[test]
fn after_an_error_auto_goes_on_from_its_checkpoints_on_the_cpu() {
    let cuda = Cuda::emulated();
    let server = cuda.server(&[("NMF_CHECKPOINT_SECONDS", "0.05")]);
    let job = server.submit(&endless(&server, 12));
    server.until(&job, |job| iteration(job) > 12);
    cuda.set("broken", true);
    let said = server.logged("the run goes on from its checkpoint on the CPU");
    assert!(said["error"].as_str().unwrap().contains("illegal memory access"), "{said}");
    let resumed_at = server.logged("resuming")["iteration"].as_u64().unwrap();
    assert!(resumed_at > 0);
    assert!(server.logged("a GPU is not used")["why"].as_str().unwrap().contains("self-check"));
    server.until(&job, |job| iteration(job) > 100);
    server.post(link(&job, "cancel"), "").expect(200);
    let job = server.ended(&job);
    assert!(job["attempts"] == 1 && number(&job, "relative_error") < 0.6, "{job}");
    assert_eq!(server.all_logged("a batch was claimed").len(), 1);
}

#[test]
fn a_job_that_needs_the_gpu_fails_with_the_cause() {
    let cuda = Cuda::emulated();
    let server = cuda.server(&[]);
    let request = changed(&endless(&server, 2), &json!({"device": "gpu"}));
    let job = server.until(&server.submit(&request), |job| iteration(job) > 1);
    cuda.set("broken", true);
    let error = server.ended(&job)["error"].take();
    assert!(
        error["code"] == "gpu_failed"
            && error["detail"].as_str().unwrap().contains("illegal memory"),
        "{error}"
    );
}

#[test]
fn a_gpu_that_was_only_full_is_used_again_after_its_self_check() {
    let cuda = Cuda::emulated();
    let server = cuda.server(&[]);
    // The self-check waits for this job to end.
    let long = server
        .until(&server.submit(&changed(&endless(&server, 1), &json!({"device": "gpu"}))), |job| {
            iteration(job) > 1
        });
    cuda.set("full", true);
    let brief = changed(&endless(&server, 12), &json!({"target_error": 10}));
    assert_eq!(server.succeed(&brief)["result"]["device"], "cpu");
    cuda.set("full", false);
    server.delete(link(&long, "self"));
    eventually(|| (server.all_logged("a GPU is ready").len() == 2).then_some(()));
    assert_eq!(server.succeed(&brief)["result"]["device"], "gpu");
}

#[test]
fn a_job_whose_gpu_is_gone_for_good_fails_and_does_not_wait_for_ever() {
    let cuda = Cuda::emulated();
    let server = cuda.server(&[]);
    let job = server.submit(&changed(&endless(&server, 2), &json!({"device": "gpu"})));
    let server = server.restarted(&[("NMF_GPUS", "none"), ("NMF_LEASE_SECONDS", "0.2")]);
    let error = server.ended(&job)["error"].take();
    assert!(
        error["code"] == "no_gpu" && error["detail"].as_str().unwrap().contains("NMF_GPUS"),
        "{error}"
    );
}

#[test]
fn a_gpu_that_computes_wrongly_is_never_used() {
    let cuda = Cuda::emulated();
    let server = Server::with(&cuda.variables(&[("EMULATOR_SKIP", "erase")]));
    let brief = changed(&endless(&server, 12), &json!({"target_error": 10}));
    assert_eq!(server.succeed(&brief)["result"]["device"], "cpu");
    let needy = changed(&brief, &json!({"device": "gpu"}));
    server.post("/jobs", needy.to_string()).expect_problem(422, "no_gpu", "from the CPU's fit");
}

#[test]
fn what_the_gpu_does_not_support_is_refused_by_name() {
    let server = Cuda::any().server(&[]);
    let id = upload_dense(&server, &(counts(200, 150, 3, 2.0) + 1.0));
    let request = json!({"matrix_id": id, "rank": 3, "max_iterations": 2});
    on("gpu", &server, &request);
    for (options, named) in [
        (json!({"loss": "negative_binomial"}), "use one of frobenius, kl"),
        (json!({"solver": "mu"}), "`solver`"),
        (json!({"solver": "bpp"}), "`solver`"),
        (json!({"stop": "projected_gradient"}), "`stop`"),
        (json!({"weights_id": id}), "`weights`"),
        (json!({"scale": "unit_total", "units": "uploaded"}), "units=prepared"),
        (json!({"zeros": "missing"}), "zeros"),
        (json!({"matrix_id": null, "rank": 1, "matrix": [[1, null], [2, 3]]}), "missing=zero"),
        (json!({"bootstrap": 5}), "bootstrap"),
        (json!({"robust": true}), "robust"),
        (json!({"model": "semi"}), "semi"),
        (json!({"l1_h": "auto"}), "L1"),
        (json!({"theta": 0.2}), "theta"),
        (json!({"sum_to_one": "h_columns"}), "sum_to_one"),
        (json!({"stream": true}), "streamed"),
        (json!({"rank": 129}), "as high as 129"),
    ] {
        let request = changed(&changed(&request, &options), &json!({"device": "gpu"}));
        server.post("/jobs", request.to_string()).expect_problem(
            422,
            "unsupported_combination",
            named,
        );
    }
}
