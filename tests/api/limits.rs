//! Limits, and who goes first when there is not room for all.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use crate::support::{Server, changed, data, endless, link};

#[test]
fn a_full_queue_refuses_jobs_and_still_lets_them_go() {
    let server = Server::with(&[("NMF_WORKERS", "0"), ("NMF_MAX_QUEUED", "2")]);
    let request = json!({"matrix": [[1]], "rank": 1});
    let jobs = [server.submit(&request), server.submit(&request)];
    let refused = server.post("/jobs", request.to_string());
    refused.expect_problem(429, "queue_full", "NMF_MAX_QUEUED");
    assert_eq!(refused.header("retry-after"), "5");
    server.post(link(&jobs[0], "cancel"), "").expect(200);
    assert_eq!(server.delete(link(&jobs[1], "self")).status, 204);
    server.submit(&request);
    server.submit(&request);
}

#[test]
fn each_limit_on_a_request_names_itself() {
    let server = Server::with(&[
        ("NMF_MAX_RANK", "3"),
        ("NMF_MAX_RESTARTS", "5"),
        ("NMF_TRACE_POINTS", "20"),
        ("NMF_MAX_JSON_DEPTH", "5"),
    ]);
    let base = json!({"matrix": data::rows(&data::uniform(6, 5, 1)), "rank": 2});
    let refused = |change| server.post("/jobs", changed(&base, &change).to_string());
    refused(json!({"rank": 4})).expect_problem(422, "rank_too_large", "NMF_MAX_RANK");
    refused(json!({"rank": null, "ranks": "1..2", "restarts": 3})).expect_problem(
        422,
        "invalid_parameter",
        "NMF_MAX_RESTARTS",
    );
    refused(json!({"name": [[[[[1]]]]]})).expect_problem(400, "invalid_json", "NMF_MAX_JSON_DEPTH");
    server.succeed(&changed(&base, &json!({"name": "\"[[[[[[\\"})));

    let job = server.succeed(&changed(&base, &json!({"tol": 0, "max_iterations": 345})));
    assert_eq!(
        server.traced(&job),
        Vec::from_iter((0..20).chain((20..200).step_by(10)).chain([200, 300, 345]))
    );
}

#[test]
fn a_job_is_refused_if_it_can_never_fit_and_held_back_if_it_does_not_yet() {
    let server = Server::with(&[("NMF_MEMORY_BYTES", "200000000")]);
    let id = server.upload(data::matrix_market(20_000, 20_000, &[(0, 0, 1.0), (5, 7, 2.0)]));
    let request = |rank| json!({"matrix_id": id, "rank": rank, "tol": 0, "max_iterations": 1e15});
    server.post("/jobs", request(100).to_string()).expect_problem(
        422,
        "too_large_for_memory",
        "MB",
    );
    let [first, second] = [25, 25].map(|rank| server.submit(&request(rank)));
    server.until(&first, |job| job["progress"].is_object());
    server.succeed(&json!({"matrix": [[1]], "rank": 1}));
    assert_eq!(server.now(&second)["status"], "queued");
    server.delete(link(&first, "self"));
    server.until(&second, |job| job["status"] == "running");
}

#[test]
fn a_small_job_passes_long_ones_and_long_surveys() {
    for long in [endless(), changed(&endless(), &json!({"restarts": 9000, "max_iterations": 100}))]
    {
        let server = Server::with(&[("NMF_WORKERS", "1")]);
        let [first, second] = [(); 2].map(|()| server.submit(&long));
        server.succeed(&json!({"matrix": data::rows(&data::uniform(50, 40, 1)), "rank": 5}));
        assert_eq!(
            [server.now(&first)["status"].clone(), server.now(&second)["status"].clone()],
            ["running", "queued"]
        );
    }
}

#[test]
fn stalled_connections_are_closed() {
    let server = Server::with(&[("NMF_STALL_SECONDS", "0.3")]);
    for (sent, answer) in [
        ("", ""),
        ("GET /jobs HTTP/1.1\r\nHo", ""),
        ("POST /jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n1,2", "HTTP/1.1 408"),
    ] {
        let (mut socket, mut received) =
            (TcpStream::connect(server.url.trim_start_matches("http://")).unwrap(), String::new());
        socket.set_read_timeout(Some(std::time::Duration::from_secs(50))).unwrap();
        socket.write_all(sent.as_bytes()).unwrap();
        socket.read_to_string(&mut received).unwrap();
        assert!(received.starts_with(answer), "{received}");
    }
}

#[test]
fn small_work_passes_a_job_that_holds_the_whole_budget() {
    let server = Server::with(&[("NMF_MEMORY_BYTES", "500000000")]);
    let id = server.upload(data::to_npy(&data::uniform(1200, 1000, 1)));
    let small = server.succeed(&json!({"matrix_id": id, "rank": 2, "max_iterations": 2}));
    let wide = server.upload(data::matrix_market(20_000, 20_000, &[(0, 0, 1.0), (5, 7, 2.0)]));
    let request = |rank| json!({"matrix_id": wide, "rank": rank, "tol": 0, "max_iterations": 1e15, "init": "random"});
    let largest = (1..200)
        .rev()
        .map(|rank| server.post("/jobs", request(rank).to_string()))
        .find(|answer| answer.status == 202);
    server.until(&largest.unwrap().json(), |job| job["progress"].is_object());
    let metrics = server.get("/metrics");
    let free = metrics
        .text()
        .lines()
        .find_map(|line| line.strip_prefix("nmf_memory_free_bytes ")?.parse::<u64>().ok());
    assert!(free.unwrap() < 5_000_000, "{free:?}");

    for view in ["components", "diagnostics", "bundle", "w"] {
        assert_eq!(server.get(link(&small, view)).status, 200, "{view}");
    }
    let study = server.submit(
        &json!({"matrix": data::rows(&data::uniform(20, 900, 1)), "rank": 2, "restarts": 4}),
    );
    server.until(&study, |job| job["status"] == "succeeded");
}
