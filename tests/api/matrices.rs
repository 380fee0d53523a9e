//! Uploading once and using in many jobs.

use serde_json::json;

use crate::support::{Server, WAIT, data, link};

#[test]
fn an_upload_says_how_it_was_read() {
    let server = Server::start();
    let table = data::example("pollutants.csv");
    let answer = server.post_form("/matrices", &[("matrix", &table), ("name", b"EPA")]);
    let matrix = answer.expect(201);
    for (field, expected) in [("rows", 8), ("cols", 15), ("missing", 10), ("nonzeros", 110)] {
        assert_eq!(matrix[field], expected);
    }
    for (field, expected) in
        [("separator", json!(",")), ("header", json!(true)), ("label_columns", json!(1))]
    {
        assert_eq!(matrix["read_as"][field], expected);
    }
    assert_eq!(server.get(answer.header("location")).expect(200), matrix);
    server.submit(&json!({"matrix": [[1]], "rank": 1}));
    assert_eq!(
        server.get("/matrices").expect(200),
        json!({"items": [matrix], "next_cursor": null})
    );
}

#[test]
fn a_large_body_is_read_whole() {
    let server = Server::start();
    let table = "1,2,3,4\n".repeat(400_000);
    for answer in [
        server.post("/matrices", &table),
        server.post_form("/matrices", &[("matrix", table.as_bytes())]),
    ] {
        assert_eq!(answer.expect(201)["sum"], 4e6);
    }
}

#[test]
fn deleting_a_matrix_never_breaks_a_job_that_uses_it() {
    let server = Server::with(&[("NMF_WORKERS", "1")]);
    let blocker = server.start_endless();
    let id = server.upload(data::rows(&data::uniform(200, 100, 1)).to_string());
    // It seems as long as the blocker, and so waits for it.
    let request =
        json!({"matrix_id": id, "rank": 2, "tol": 0, "max_iterations": 1e15, "target_error": 0.9});
    let job = server.submit(&request);
    let path = format!("/matrices/{}", id.as_str().unwrap());
    assert_eq!(server.delete(&path).status, 204);
    server.get(&path).expect_problem(404, "not_found", "no matrix");
    server.post("/jobs", request.to_string()).expect_problem(422, "unknown_matrix", "matrix_id");

    server.delete(link(&blocker, "self"));
    assert_eq!(server.send("GET", link(&job, "self"), &[WAIT], b"").json()["status"], "succeeded");
    assert_eq!(server.stored_files(), 1);
    server.delete(link(&job, "self"));
    assert_eq!(server.stored_files(), 0);
}
