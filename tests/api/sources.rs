//! Jobs that read their matrix from a file or an object.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::streaming::counts;
use crate::support::cluster::Cluster;
use crate::support::link::Link;
use crate::support::{Server, data, eventually, link, number};

fn folder() -> (TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("file://{}", folder.path().display());
    (folder, url)
}

#[test]
fn a_source_gives_the_job_that_an_upload_would() {
    let (folder, url) = folder();
    let file = "%%MatrixMarket matrix coordinate integer general\n3 2 3\n1 1 4\n2 2 5\n3 1 1\n";
    fs::write(folder.path().join("a b.mtx"), file).unwrap();
    let server = Server::with(&[("NMF_SOURCE_URLS", &url), ("NMF_WORKERS", "0")]);
    let (parts, source) = (server.upload(",k\nz,1\ny,0\nx,4\n"), format!("{url}/a%20b.mtx"));
    let submit = |matrix: (&str, &[u8])| {
        let others = [
            ("features", &b"1\tx\n2\ty\n3\tz\n"[..]),
            ("fixed_w_id", parts.as_str().unwrap().as_bytes()),
        ];
        server
            .send_form(
                "/jobs?scale=unit_total",
                &[&[matrix], &others[..]].concat(),
                ("Prefer", "wait=0"),
            )
            .expect(202)
    };
    let [read, uploaded] = [("source", source.as_bytes()), ("matrix", file.as_bytes())].map(submit);
    assert_eq!((&read["request"]["source"], &read["matrix"]["rows"]), (&json!(source), &json!(0)));
    server.get(link(&read, "matrix")).expect_problem(404, "not_found", "`source`");
    server.delete(&format!("/matrices/{}", parts.as_str().unwrap()));

    let server = server.restarted(&[("NMF_SOURCE_URLS", &url)]);
    let [read, uploaded] = [read, uploaded].map(|job| server.ended(&job));
    assert_eq!(
        (&read["status"], &read["matrix"]["name"]),
        (&json!("succeeded"), &json!(source)),
        "{read}"
    );
    for factor in ["w", "h"] {
        assert_eq!(
            server.get(link(&read, factor)).json(),
            server.get(link(&uploaded, factor)).json()
        );
    }
    server.succeed(&json!({"matrix_id": read["matrix"]["id"], "rank": 1}));
}

#[test]
fn what_is_wrong_is_refused_at_once_or_fails_the_job_with_the_same_words() {
    let (folder, url) = folder();
    fs::write(folder.path().join("good"), "1,2\n3,4\n").unwrap();
    fs::write(folder.path().join("bad"), "1,2\n3,4\n5,inf\n").unwrap();
    let request = |name: &str, rank| json!({"source": format!("{url}/{name}"), "rank": rank});
    let refused = |server: &Server, request: Value, words| {
        server.post("/jobs", request.to_string()).expect_problem(422, "invalid_parameter", words)
    };
    refused(&Server::start(), request("good", 1), "NMF_SOURCE_URLS");
    let server = Server::with(&[("NMF_SOURCE_URLS", &url)]);
    refused(&server, request("absent", 1), "not a file");
    refused(&server, request("../good", 1), "none of the prefixes");
    refused(&server, request("good", 0), "`rank`");
    refused(&server, json!({"source": format!("{url}/good"), "matrix": [[1]]}), "not both");
    for (name, rank, code, words) in
        [("bad", 1, "invalid_cell", "line 3"), ("good", 3, "rank_too_large", "2×2")]
    {
        let job = server.run(&request(name, rank));
        assert_eq!((&job["status"], &job["error"]["code"]), (&json!("failed"), &json!(code)));
        assert!(job["error"]["detail"].as_str().unwrap().contains(words), "{job}");
    }
}

#[test]
fn reading_shows_its_progress_survives_a_kill_and_can_be_cancelled() {
    let (folder, url) = folder();
    fs::write(
        folder.path().join("v.csv"),
        format!("{}\n", ["1,2,3,4"; 100].join(",")).repeat(50_000),
    )
    .unwrap();
    let variables = [("NMF_SOURCE_URLS", &*url), ("NMF_MEMORY_BYTES", "100000000")];
    let server = Server::with(&variables);
    let midway = |server: &Server| {
        let job = server.submit(&json!({"source": format!("{url}/v.csv"), "rank": 1}));
        server.until(&job, |job| job["progress"]["read"].as_f64().is_some_and(|read| read > 0.0))
    };
    let job = midway(&server);
    server.signal("KILL");
    let server = server.restarted(&variables);
    let job = server.ended(&job);
    assert_eq!(
        (&job["attempts"], &job["streamed"], &job["progress"]["read"]),
        (&json!(2), &json!(true), &Value::Null)
    );
    assert!(number(&job, "relative_error") < 1e-6);

    let job = midway(&server);
    server.post(link(&job, "cancel"), "");
    assert_eq!(server.ended(&job)["status"], "cancelled");
}

#[test]
fn a_cluster_reads_an_object_and_streams_it_from_its_bucket() {
    let (cluster, v) = (Cluster::start(), counts(12_000, 400));
    let (database, storage) = (cluster.database_url(), cluster.storage_url());
    let (bucket, options) =
        (storage.split('/').nth(2).unwrap(), storage.split_once('?').unwrap().1);
    let folder = cluster.bucket_dir.path().join(bucket).join("open");
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("v 1.npy"), data::to_npy(&v)).unwrap();
    let server = Server::with(&[
        ("NMF_DATABASE_URL", &database),
        ("NMF_STORAGE_URL", &storage),
        ("NMF_SOURCE_URLS", &format!("s3://{bucket}/open?{options}")),
        ("NMF_MEMORY_BYTES", "70000000"),
    ]);
    let request = |key: &str| json!({"source": format!("s3://{bucket}/open/{key}"), "rank": 3, "restarts": 2});
    let job = server.succeed(&request("v%201.npy"));
    let error = data::norm(&(server.product(&job) - &v)) / data::norm(&v);
    assert!(job["streamed"] == true && (error - number(&job, "relative_error")).abs() < 1e-9);
    let detail = &server.run(&request("absent"))["error"]["detail"];
    assert!(detail.as_str().unwrap().contains("no such object"), "{detail}");
}

#[test]
fn a_source_that_is_replaced_during_its_download_is_not_spliced() {
    let cluster = Cluster::start();
    let link = Link::to(cluster.s3_port, 2e6);
    let options = cluster
        .storage_url()
        .split_once('?')
        .unwrap()
        .1
        .replace(&cluster.s3_port.to_string(), &link.port.to_string());
    let server = Server::with(&[("NMF_SOURCE_URLS", &format!("s3://bucket/open?{options}"))]);
    let put = |value: f64| {
        let (folder, v) = (
            cluster.bucket_dir.path().join("bucket/open"),
            ndarray::Array2::from_elem((3000, 100), value),
        );
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(folder.join("new"), data::to_npy(&v)).unwrap();
        std::fs::rename(folder.join("new"), folder.join("v.npy")).unwrap();
    };
    put(1.0);
    // More resets than the client's own retries, so that ours resume too.
    link.ways[1].lock().unwrap().resets.extend([100_000; 20]);
    let job = server.submit(&json!({"source": "s3://bucket/open/v.npy", "rank": 1}));
    eventually(|| (link.ways[1].lock().unwrap().resets.len() < 15).then_some(()));
    put(2.0);
    let job = server.ended(&job);
    let is_whole = [3e5, 6e5].iter().any(|sum| job["matrix"]["sum"] == *sum);
    assert!(
        is_whole
            || job["error"]["detail"].as_str().is_some_and(|detail| detail.contains("replaced")),
        "{job}"
    );
}
