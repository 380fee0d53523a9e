//! API keys, and what guards a service that has none.

use serde_json::json;

use crate::support::{Server, WAIT, link, nmf};

#[test]
fn a_key_sees_only_its_own_jobs_and_matrices() {
    let server =
        Server::with(&[("NMF_API_KEYS", "first-secret, second-secret"), ("RUST_LOG", "trace")]);
    let send = |key: &str, method, path: &str, body: &str| {
        server.send(
            method,
            path,
            &[("Authorization", &format!("Bearer {key}")), ("Idempotency-Key", "same"), WAIT],
            body.as_bytes(),
        )
    };
    for path in ["/jobs", "/matrices", "/solvers", "/metrics", "/openapi.yaml", "/nowhere"] {
        let refused = server.get(path);
        refused.expect_problem(401, "unauthorized", "Bearer");
        assert_eq!(refused.header("www-authenticate"), "Bearer");
        send("first-secre", "GET", path, "").expect_problem(401, "unauthorized", "not one of");
    }
    assert!(["/healthz", "/readyz"].iter().all(|path| server.get(path).status == 200));

    let matrix = send("first-secret", "POST", "/matrices", "1,2\n3,4\n").expect(201)["id"].clone();
    let job = send(
        "first-secret",
        "POST",
        "/jobs",
        &json!({"matrix_id": matrix, "rank": 1, "restarts": 2}).to_string(),
    )
    .expect(200);
    let factor = format!("{}/w", job["id"].as_str().unwrap());
    for request in [
        json!({"matrix_id": matrix, "rank": 1}),
        json!({"matrix_id": factor, "rank": 1}),
        json!({"matrix": [[1], [2]], "w0_id": factor}),
    ] {
        send("second-secret", "POST", "/jobs", &request.to_string()).expect_problem(
            422,
            "unknown_matrix",
            "there is no",
        );
    }
    let matrix = format!("/matrices/{}", matrix.as_str().unwrap());
    let reads = ["self", "w", "h", "trace", "events", "components", "bundle", "survey"]
        .map(|name| ("GET", link(&job, name)));
    let routes = [
        &reads[..],
        &[
            ("GET", &matrix),
            ("POST", link(&job, "cancel")),
            ("DELETE", &matrix),
            ("DELETE", link(&job, "self")),
        ],
    ]
    .concat();
    for list in ["/jobs", "/matrices"] {
        assert_eq!(send("second-secret", "GET", list, "").expect(200)["items"], json!([]));
    }
    for (method, path) in routes {
        assert_eq!(send("second-secret", method, path, "").status, 404, "{method} {path}");
        assert!(send("first-secret", method, path, "").status < 300, "{method} {path}");
    }

    let stored = ["nmf.sqlite", "nmf.sqlite-wal"]
        .map(|name| std::fs::read(server.dir.path().join(name)).unwrap())
        .concat();
    let (log, help) = (
        json!(*server.log.lock().unwrap()).to_string(),
        nmf(&["serve", "--help"]).env("NMF_API_KEYS", "first-secret").output().unwrap().stdout,
    );
    assert!(
        [&stored[..], log.as_bytes(), &help]
            .iter()
            .map(|bytes| String::from_utf8_lossy(bytes))
            .all(|text| !text.contains("first-secre") && !text.contains("second-secre"))
    );
}

#[test]
fn beyond_loopback_it_makes_a_key_that_lasts_and_sees_the_jobs_from_before() {
    let (server, everywhere) = (Server::start(), ("NMF_LISTEN", "0.0.0.0:0"));
    let job = server.succeed(&json!({"matrix": [[1]], "rank": 1}));
    let (path, file) = (link(&job, "self"), server.dir.path().join("api-key"));
    let server = server.restarted(&[everywhere, ("NMF_ALLOW_UNAUTHENTICATED", "1")]);
    assert!(server.get(path).status == 200 && !file.exists());

    let server = server.restarted(&[everywhere]);
    server.get(path).expect_problem(401, "unauthorized", "/api-key`");
    let key = std::fs::read_to_string(&file).unwrap().trim().to_owned();
    let with = |server: &Server, key: &str| {
        server.send("GET", path, &[("Authorization", &format!("Bearer {key}"))], b"").status
    };
    assert_eq!([with(&server, &key), with(&server, &key[1..]), with(&server, "")], [200, 401, 401]);
    let log = json!(*server.log.lock().unwrap()).to_string();
    assert!(log.contains("api-key") && !log.contains(&key));
    let server = server.restarted(&[everywhere]);
    assert_eq!(with(&server, &key), 200);
    assert_eq!(with(&server.restarted(&[everywhere, ("NMF_API_KEYS", "k")]), &key), 401);
}

#[test]
fn an_empty_list_of_keys_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    for (name, value) in [("NMF_API_KEYS", ""), ("NMF_API_KEYS", " , "), ("NMF_API_KEYS_FILE", "")]
    {
        // Its address is wrong too, so that it ends in any case.
        let mut serve = nmf(&["serve", "--allow-unauthenticated", "--listen", "none"]);
        let refused = serve.env(name, value).current_dir(dir.path()).output().unwrap();
        let said = String::from_utf8_lossy(&refused.stderr);
        assert!(said.contains(name) && said.contains("unset it"), "{said}");
    }
}

#[test]
fn a_foreign_page_cannot_drive_a_service_without_keys() {
    let server = Server::with(&[("NMF_ALLOWED_HOSTS", "nmf.example.org")]);
    for (host, origin, status) in [
        ("localhost:8080", None, 202),
        ("[::1]:8080", None, 202),
        ("nmf:8080", None, 202),
        ("10.0.0.7", None, 202),
        ("localhost:8080", Some("http://localhost:8080"), 202),
        ("nmf.example.org", Some("https://nmf.example.org"), 202),
        ("localhost:8080", Some("https://other.example"), 403),
        ("localhost:8080", Some("http://localhost:3000"), 403),
        ("localhost:8080", Some("null"), 403),
        ("rebound.example:8080", Some("http://rebound.example:8080"), 403),
        ("rebound.example:8080", None, 403),
        ("127.0.0.1.example", None, 403),
    ] {
        let headers = Vec::from_iter(
            [("Host", host)].into_iter().chain(origin.map(|origin| ("Origin", origin))),
        );
        assert_eq!(
            server.send("POST", "/jobs?rank=1", &headers, b"[[1]]").status,
            status,
            "{headers:?}"
        );
    }
}
