//! Lengths, tags and ranges.

use std::io::Read;

use serde_json::json;

use crate::support::{Server, data, link};

#[test]
fn every_download_has_its_length_and_can_be_resumed() {
    let server = Server::start();
    let job = server.succeed(&json!({"matrix": data::rows(&data::uniform(400, 6, 1)), "rank": 2}));
    // Too large to be kept while it is measured.
    let large = server.upload(data::to_npy(&data::uniform(1500, 1500, 2)));
    let mut paths = vec![format!("/matrices/{}/data?format=npy", large.as_str().unwrap())];
    for (name, formats) in [
        ("w", "json csv tsv npy mtx"),
        ("trace", "json csv"),
        ("bundle", "npz xlsx"),
        ("matrix", "csv"),
    ] {
        paths.extend(
            formats.split(' ').map(|format| format!("{}?format={format}", link(&job, name))),
        );
    }
    let wholes = Vec::from_iter(paths.iter().map(|path| server.get(path)));
    // So that a file which carries the time differs.
    std::thread::sleep(std::time::Duration::from_millis(2100));
    for (path, whole) in paths.iter().zip(wholes) {
        let (length, etag) = (whole.body.len(), whole.header("etag"));
        let get = |headers: &[(&str, &str)]| server.send("GET", path, headers, b"");
        let head = server.send("HEAD", path, &[], b"");
        assert_eq!(whole.header("content-length"), length.to_string(), "{path}");
        for name in ["content-length", "content-type", "etag", "accept-ranges"] {
            assert_eq!(head.header(name), whole.header(name), "{path}");
        }
        let third = length / 3;
        for (range, part) in [
            (format!("{third}-"), third..length),
            (format!("{third}-{}", 2 * third), third..2 * third + 1),
            ("-7".into(), length - 7..length),
            ("0-99999999999999999999999".into(), 0..length),
        ] {
            let answer = get(&[("Range", &format!("bytes={range}")), ("If-Range", etag)]);
            let stated = format!("bytes {}-{}/{length}", part.start, part.end - 1);
            assert_eq!((answer.status, answer.header("content-range")), (206, &*stated), "{path}");
            assert!(answer.body == whole.body[part], "{path} {range}");
        }
        let beyond = get(&[("Range", &format!("bytes={length}-"))]);
        beyond.expect_problem(416, "range_not_satisfiable", &length.to_string());
        assert_eq!(beyond.header("content-range"), format!("bytes */{length}"));
        assert_eq!(get(&[("If-None-Match", &format!("\"other\", W/{etag}"))]).status, 304);
        for ignored in [
            &[("Range", "bytes=5-"), ("If-Range", "\"other\"")][..],
            &[("Range", "bytes=0-1,5-6")],
            &[("Range", "bytes=6-5")],
        ] {
            assert!(get(ignored).body == whole.body, "{path} {ignored:?}");
        }
    }
}

#[test]
fn what_is_compressed_has_its_length_too() {
    let server = Server::start();
    let job = server.succeed(&json!({"matrix": data::rows(&data::uniform(400, 6, 1)), "rank": 2}));
    for path in [link(&job, "w"), link(&job, "diagnostics")] {
        let plain = server.get(path);
        for (accepted, encoding) in [("gzip, zstd;q=0.5", "gzip"), ("br, zstd", "zstd")] {
            let [answer, head] = ["GET", "HEAD"]
                .map(|method| server.send(method, path, &[("Accept-Encoding", accepted)], b""));
            assert_eq!(answer.header("content-encoding"), encoding);
            for stated in [&answer, &head] {
                assert_eq!(
                    stated.header("content-length"),
                    answer.body.len().to_string(),
                    "{path}"
                );
            }
            let mut decoder: Box<dyn Read> = match encoding {
                "gzip" => Box::new(flate2::read::GzDecoder::new(&answer.body[..])),
                _ => Box::new(zstd::Decoder::new(&answer.body[..]).unwrap()),
            };
            let mut decoded = Vec::new();
            decoder.read_to_end(&mut decoded).unwrap();
            assert!(decoded == plain.body);
            assert!(answer.headers.get("etag").is_none_or(|etag| etag != plain.header("etag")));
        }
    }
}

#[test]
fn a_prefix_that_could_lead_elsewhere_is_refused() {
    let server = Server::start();
    let upload =
        |prefix| server.send("POST", "/matrices", &[("X-Forwarded-Prefix", prefix)], b"[[1]]");
    for (prefix, path) in
        [("/", "/matrices/"), ("/a/b/", "/a/b/matrices/"), ("/a, /b", "/a/b/matrices/")]
    {
        assert!(upload(prefix).header("location").starts_with(path), "{prefix}");
    }
    for prefix in [
        "//other.invalid",
        "nmf",
        "/a/../b",
        "/\"><b>",
        "/\\other.invalid",
        "https://other.invalid",
    ] {
        upload(prefix).expect_problem(400, "bad_request", "X-Forwarded-Prefix");
    }
}
