//! Real files as people hold them, compressed requests, and the limit on their expansion.

use std::io::{Read, Write};

use serde_json::{Value, json};

use crate::support::{Server, data, link};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_sample_file_reads_as_expected_without_options() {
    let Some(folder) = data::outside("files") else { return };
    let file = |name: &str| std::fs::read(folder.join(name)).unwrap();
    let expected: Value = serde_json::from_slice(&file("expected.json")).unwrap();
    let server = Server::start();
    for (name, expected) in expected.as_object().unwrap() {
        let found = server.post("/matrices", file(name)).json();
        for field in ["rows", "cols", "nonzeros"] {
            assert_eq!(found[field], expected[field], "{name}: {found}");
        }
        let ratio = found["sum"].as_f64().unwrap() / expected["sum"].as_f64().unwrap();
        assert!((ratio - 1.0).abs() < 1e-9 && found["missing"] == 0, "{name}: {found}");
    }
    server.post("/jobs?rank=2", file("mm/west0067.mtx")).expect_problem(
        422,
        "invalid_cell",
        "line 15",
    );
    let scaled = file("10x_pbmc68k_reduced.h5ad");
    server.post("/jobs?rank=2", &scaled).expect_problem(422, "invalid_cell", "layer=raw");
    assert_eq!(server.post("/matrices?layer=raw", &scaled).expect(201)["nonzeros"], 174_400);

    let [matrix, features, barcodes, h5] =
        ["matrix.mtx.gz", "features.tsv.gz", "barcodes.tsv.gz", "filtered_feature_bc_matrix.h5"]
            .map(|name| file(&format!("10x_v3/{name}")));
    let [from_parts, from_h5] = [
        server.post_form(
            "/jobs?rank=2",
            &[("matrix", &matrix), ("features", &features), ("barcodes", &barcodes)],
        ),
        server.post_form("/jobs?rank=2", &[("matrix", &h5)]),
    ]
    .map(|answer| server.get(&format!("{}/components", link(&answer.expect(200), "self"))).json());
    assert!(from_parts["items"][0]["top_cols"][0]["label"].is_string());
    assert_eq!(from_parts, from_h5);
}

#[test]
fn labels_in_files_of_their_own_must_match_the_matrix() {
    let server = Server::start();
    let (matrix, features) =
        (("matrix", &b"1,2\n3,4\n"[..]), ("features", &b"E1\tCD3\tGene\nE2\tCD4\tGene\n"[..]));
    let job = server.post_form("/jobs?rank=1&transpose=true", &[matrix, features]).expect(200);
    assert_eq!(server.get(link(&job, "h")).json()["col_labels"], json!(["CD3", "CD4"]));
    let refused = server.post_form("/matrices", &[matrix, ("barcodes", b"AAC\n")]);
    refused.expect_problem(422, "invalid_matrix", "barcodes has 1 labels for 2 columns");
}

#[test]
fn compressed_bodies_are_expanded_up_to_the_limits() {
    let server =
        Server::with(&[("NMF_MAX_UPLOAD_BYTES", "100000"), ("NMF_MAX_EXPANDED_BYTES", "200000")]);
    let encoded = |encoding, body: &[u8]| {
        server.send("POST", "/matrices", &[("Content-Encoding", encoding)], body)
    };
    let (small, bomb) = ("1,2\n".repeat(100), "1,2\n".repeat(1_000_000));
    let zstd = |text: &str| zstd::encode_all(text.as_bytes(), 1).unwrap();
    for (encoding, small, bomb) in [
        ("gzip", gzip(small.as_bytes()), gzip(bomb.as_bytes())),
        ("zstd", zstd(&small), zstd(&bomb)),
    ] {
        assert_eq!(encoded(encoding, &small).expect(201)["sum"], 300.0);
        assert_eq!(
            server.post("/matrices", &small).expect(201)["read_as"]["compression"],
            encoding
        );
        encoded(encoding, &bomb).expect_problem(413, "too_large", "100000");
        server.post("/matrices", &bomb).expect_problem(413, "too_large", "200000");
        assert_eq!(encoded(encoding, &small[..small.len() - 5]).status, 400);
        let twice = small.repeat(2);
        assert_eq!(encoded(encoding, &twice).expect(201)["rows"], 200, "{encoding}");
        assert_eq!(encoded(encoding, &twice[..twice.len() - 5]).status, 400);
        assert_eq!(encoded(encoding, &[&small[..], b"3,4\n"].concat()).status, 400);
    }
    encoded("br", b"x").expect_problem(415, "unknown_encoding", "gzip or zstd");
}

#[test]
fn a_download_has_a_file_name_and_is_compressed_on_request() {
    let server = Server::start();
    let job = server.succeed(&json!({"matrix": data::rows(&data::uniform(300, 5, 1)), "rank": 2}));
    let path = format!("{}?format=csv", link(&job, "w"));
    let answer = server.send("GET", &path, &[("Accept-Encoding", "gzip")], b"");
    assert_eq!(answer.header("content-disposition"), "attachment; filename=\"w.csv\"");
    let mut expanded = Vec::new();
    flate2::read::GzDecoder::new(&answer.body[..]).read_to_end(&mut expanded).unwrap();
    assert_eq!(expanded, server.get(&path).body);
}

#[test]
fn components_give_their_share_and_their_top_labels() {
    let server = Server::start();
    let table = ",p,q,r\nball,6,3,0\ngoal,2,1,0\nvote,0,0,4\n";
    let job = server.post_form("/jobs?rank=2", &[("matrix", table.as_bytes())]).expect(200);
    let items =
        server.get(&format!("{}/components?top=1", link(&job, "self"))).expect(200)["items"]
            .clone();
    for (item, (share, row, col)) in
        items.as_array().unwrap().iter().zip([(0.75, "ball", "p"), (0.25, "vote", "r")])
    {
        assert!((item["share"].as_f64().unwrap() - share).abs() < 1e-9, "{item}");
        assert_eq!(
            (&item["top_rows"][0]["label"], &item["top_cols"][0]["label"]),
            (&json!(row), &json!(col))
        );
        assert_eq!(item["top_rows"].as_array().unwrap().len(), 1);
    }
}

#[test]
fn a_matrix_comes_back_as_it_was_read() {
    let server = Server::start();
    let data = |id: &Value, format| {
        server.get(&format!("/matrices/{}/data?format={format}", id.as_str().unwrap()))
    };
    let table = server.upload("=a;b\n1,5;NA\n3;4\n");
    let read = data(&table, "json").expect(200);
    assert_eq!(
        (&read["data"], &read["col_labels"]),
        (&json!([[1.5, null], [3.0, 4.0]]), &json!(["=a", "b"]))
    );
    assert_eq!(data(&table, "csv").text(), ",'=a,b\nrow_1,1.5,NaN\nrow_2,3.0,4.0\n");

    let file = data::matrix_market(100_000, 100_000, &[(4, 99_999, 2.5)]);
    let sparse = server.upload(&file);
    assert_eq!(data(&sparse, "mtx").text(), file);
    data(&sparse, "npy").expect_problem(422, "invalid_parameter", "format=mtx");
    assert_eq!(data(&json!("none"), "csv").status, 404);
}

#[test]
fn a_component_that_is_one_huge_line_is_named() {
    let server = Server::start();
    let mut v = (data::uniform(60, 3, 1).dot(&data::uniform(3, 6, 2)) * 20.0).mapv(f64::round);
    let request = |v: &ndarray::Array2<f64>, loss| json!({"matrix": {"data": data::rows(v), "col_labels": ["a", "b", "größe", "c", "d", "e"]}, "rank": 3, "loss": loss});
    assert_eq!(server.succeed(&request(&v, "frobenius"))["warnings"], json!([]));
    v.column_mut(2).assign(&(data::uniform(60, 1, 3).column(0).mapv(|x| 300.0 + 4000.0 * x)));
    for loss in ["frobenius", "kl"] {
        let warning = server.succeed(&request(&v, loss))["warnings"][0].clone();
        assert!(
            warning["code"] == "dominant_line"
                && warning["message"].as_str().unwrap().contains("column 3 (\"größe\")"),
            "{warning}"
        );
    }
}

#[test]
fn every_small_case_reads_as_expected_without_options() {
    let Some(folder) = data::outside("cases") else { return };
    let file = |name: &str| std::fs::read(folder.join(name)).unwrap();
    let (server, expected) =
        (Server::start(), serde_json::from_slice::<Value>(&file("expected.json")).unwrap());
    for (name, expected) in expected.as_object().unwrap() {
        let found = server.post("/matrices", file(name)).json();
        assert_eq!(
            [&found["rows"], &found["cols"]],
            [&expected["rows"], &expected["cols"]],
            "{name}: {found}"
        );
        assert!(
            (found["sum"].as_f64().unwrap() - expected["sum"].as_f64().unwrap()).abs() < 1e-9,
            "{name}"
        );
        let read = server.get(&format!("/matrices/{}/data", found["id"].as_str().unwrap())).json();
        assert!(
            expected["labelled"] != true
                || (read["row_labels"].is_array() && read["col_labels"].is_array()),
            "{name}"
        );
    }
}
