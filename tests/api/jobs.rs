//! Submitting, following, listing, cancelling and deleting jobs.

use serde_json::{Value, json};

use crate::support::{Server, WAIT, data, eventually, link, number, warns};

#[test]
fn every_way_of_submitting_gives_the_same_factors() {
    let server = Server::start();
    let csv = b"1,2,4\n3,1,0\n2,2,5\n";
    let form = format!("matrix_id={}&rank=2&seed=7", server.upload(csv).as_str().unwrap());
    let curl_default = [("Content-Type", "application/x-www-form-urlencoded"), WAIT];
    let jobs = [
        server.run(&json!({"matrix": [[1, 2, 4], [3, 1, 0], [2, 2, 5]], "rank": 2, "seed": 7})),
        server.post_form("/jobs", &[("rank", b"2"), ("matrix", csv), ("seed", b"7")]).expect(200),
        server.send("POST", "/jobs?rank=2&seed=7", &curl_default, csv).expect(200),
        server.send("POST", "/jobs", &curl_default, form.as_bytes()).expect(200),
        server.send("POST", &format!("/jobs?{form}"), &[WAIT], b"").expect(200),
    ];
    for job in &jobs {
        assert_eq!(job["params"]["seed"], 7);
        assert_eq!(server.factor(job, "w"), server.factor(&jobs[0], "w"));
    }
}

#[test]
fn a_job_is_accepted_at_once_and_can_be_awaited() {
    let server = Server::start();
    let answer = server.post("/jobs?rank=1&name=%3Cb%3E'%22", "[[1,2],[2,4]]");
    let job = answer.expect(202);
    assert_eq!((&job["status"], &job["name"]), (&json!("queued"), &json!("<b>'\"")));
    let job = server.send("GET", answer.header("location"), &[WAIT], b"").expect(200);
    assert_eq!((&job["status"], &job["attempts"]), (&json!("succeeded"), &json!(1)));
    let times =
        ["created_at", "started_at", "finished_at"].map(|field| job[field].as_str().unwrap());
    assert!(times.is_sorted(), "{times:?}");
    assert_eq!(job["progress"]["relative_error"], job["result"]["relative_error"]);
}

#[test]
fn posting_the_params_again_repeats_the_run() {
    let server = Server::start();
    let v = data::rows(&data::uniform(20, 15, 1));
    let h0 = data::rows(&data::uniform(3, 15, 2));
    for request in [json!({"matrix": v, "rank": 3, "theta": 0.3}), json!({"matrix": v, "h0": h0})] {
        let first = server.succeed(&request);
        assert_ne!(first["params"]["solver"], "auto");
        let again = server.succeed(&first["params"]);
        assert_eq!(again["params"], first["params"]);
        assert_eq!(server.factor(&again, "h"), server.factor(&first, "h"));
    }
}

#[test]
fn a_warm_start_begins_where_another_job_ended() {
    let server = Server::start();
    let first =
        server.succeed(&json!({"matrix": data::rows(&data::uniform(20, 15, 1)), "rank": 3}));
    let id = first["id"].as_str().unwrap();
    let second = server.succeed(&json!({
        "matrix_id": first["matrix"]["id"], "w0_id": format!("{id}/w"), "h0_id": format!("{id}/h"),
        "solver": "apbb2",
    }));
    let start = &server.get(link(&second, "trace")).json()["points"][0];
    assert!(
        (start["relative_error"].as_f64().unwrap() - number(&first, "relative_error")).abs()
            < 1e-12
    );
}

#[test]
fn each_limit_ends_a_job_with_its_own_reason() {
    let server = Server::start();
    let id = server.upload(data::rows(&data::uniform(60, 50, 1)).to_string());
    for solver in ["ehals", "apbb2"] {
        for (mut request, reason, converged) in [
            (json!({}), "progress", true),
            (json!({"stop": "projected_gradient", "tol": 1e-3}), "projected_gradient", true),
            (json!({"target_error": 0.47}), "target_error", true),
            (json!({"max_iterations": 3}), "max_iterations", false),
            (json!({"tol": 0, "max_iterations": 1e15, "max_seconds": 0.05}), "max_seconds", false),
        ] {
            (request["matrix_id"], request["rank"], request["solver"]) =
                (id.clone(), json!(5), json!(solver));
            let job = server.succeed(&request);
            assert_eq!(job["result"]["stop_reason"], reason, "{job}");
            assert_eq!(job["result"]["converged"], converged);
            assert_eq!(warns(&job, "not_converged"), reason == "max_iterations");
            assert!(reason != "max_iterations" || job["result"]["iterations"] == 3);
            assert!(reason != "target_error" || number(&job, "relative_error") <= 0.47);
        }
    }
}

#[test]
fn a_running_job_shows_its_progress_and_cancel_keeps_its_factors() {
    let server = Server::start();
    let job = server.start_endless();
    assert_eq!(job["status"], "running");
    server.get(link(&job, "w")).expect_problem(409, "no_factors", "yet");
    let later = format!("{}?after={}", link(&job, "trace"), job["progress"]["iteration"]);
    let point = eventually(|| server.get(&later).json()["points"].get(0).cloned());
    assert!(point["iteration"].as_u64() > job["progress"]["iteration"].as_u64());
    let waited = server.send("GET", link(&job, "self"), &[("Prefer", "wait=0.05")], b"");
    assert_eq!(waited.expect(200)["status"], "running");

    let job = server.post(link(&job, "cancel"), "").expect(200);
    assert_eq!((&job["status"], &job["result"]["converged"]), (&json!("cancelled"), &json!(false)));
    let v = data::uniform(150, 120, 1);
    let error = data::norm(&(server.product(&job) - &v)) / data::norm(&v);
    assert!((error - number(&job, "relative_error")).abs() < 1e-9);
    assert!(error <= point["relative_error"].as_f64().unwrap() + 1e-6);
    assert_eq!(server.post(link(&job, "cancel"), "").expect(200), job);
}

#[test]
fn deleting_a_running_job_frees_its_worker_and_its_files() {
    let server = Server::with(&[("NMF_WORKERS", "1"), ("NMF_CHECKPOINT_SECONDS", "600")]);
    let running = server.start_endless();
    let request = json!({"matrix": [[1, 2]], "rank": 1, "tol": 0, "max_iterations": 1e15, "target_error": 0.1});
    let (cancelled, waiting) = (server.submit(&request), server.submit(&request));
    assert_eq!(server.post(link(&cancelled, "cancel"), "").expect(200)["status"], "cancelled");
    server.get(link(&cancelled, "h")).expect_problem(409, "no_factors", "cancelled");
    assert_eq!(server.stored_files(), 1);

    assert_eq!(server.delete(link(&running, "self")).status, 204);
    for part in ["self", "w", "trace", "events"] {
        server.get(link(&running, part)).expect_problem(404, "not_found", "no job");
    }
    assert_eq!(
        server.send("GET", link(&waiting, "self"), &[WAIT], b"").json()["status"],
        "succeeded"
    );
    assert_eq!(server.stored_files(), 0);
}

#[test]
fn events_carry_progress_and_then_the_final_job() {
    let server = Server::start();
    let matrix = data::rows(&data::uniform(50, 40, 1));
    let job = server.submit(
        &json!({"matrix": matrix, "rank": 5, "tol": 0, "max_iterations": 1e15, "max_seconds": 0.5}),
    );
    let answer = server.get(link(&job, "events"));
    assert_eq!(answer.header("content-type"), "text/event-stream");
    let events: Vec<(&str, Value)> = (answer.text().split_terminator("\n\n"))
        .filter_map(|event| event.strip_prefix("event: ")?.split_once("\ndata: "))
        .map(|(name, data)| (name, serde_json::from_str(data).unwrap()))
        .collect();
    let (last, progress) = events.split_last().unwrap();
    assert_eq!(last, &("job", server.get(link(&job, "self")).json()));
    assert!(!progress.is_empty() && progress.iter().all(|(name, _)| *name == "progress"));
    assert!(progress.is_sorted_by_key(|(_, data)| data["iteration"].as_u64().unwrap()));
}

#[test]
fn jobs_are_listed_newest_first_in_pages() {
    let server = Server::with(&[("NMF_WORKERS", "0")]);
    let jobs: Vec<_> = (0..5)
        .map(|at| server.submit(&json!({"matrix": [[1]], "rank": 1, "name": at.to_string()})))
        .collect();
    server.post(link(&jobs[2], "cancel"), "").expect(200);
    let names = |query: &str| {
        let (mut names, mut cursor) = (String::new(), String::new());
        loop {
            let page = server.get(&format!("/jobs?limit=2{query}{cursor}")).expect(200);
            names.extend(
                page["items"].as_array().unwrap().iter().map(|job| job["name"].as_str().unwrap()),
            );
            let Some(next) = page["next_cursor"].as_str() else { return names };
            cursor = format!("&cursor={next}");
            names.push('|');
        }
    };
    assert_eq!(names(""), "43|21|0");
    assert_eq!(names("&status=queued"), "43|10");
    assert_eq!(names("&status=cancelled"), "2");
}
