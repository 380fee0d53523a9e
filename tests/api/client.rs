//! `nmf fit`, and the library.

use std::path::Path;
use std::process::{Command, Output, Stdio};

use nmf_service::Nmf;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Server, data, eventually, link, nmf};

fn fit(dir: &Path, flags: &str) -> Command {
    std::fs::write(dir.join("v.csv"), data::example("pollutants.csv")).unwrap();
    let mut command = nmf(&["fit", "v.csv", "--out", "a/b"]);
    command.args(flags.split(' ')).current_dir(dir).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn written(dir: &Path, name: &str) -> String {
    std::fs::read_to_string(dir.join("a/b").join(name)).unwrap()
}

#[track_caller]
fn assert_fails(output: Output, words: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && message.contains(words), "{message}");
}

#[test]
fn a_fit_writes_the_same_files_in_process_as_on_a_service() {
    let server = Server::with(&[("NMF_API_KEYS", "k")]);
    let flags = "--ranks 2..3 --restarts 2 --l1-w 0.01 --max_iterations 50 --transpose";
    let [here, there] = [flags.to_owned(), format!("{flags} --server {} --api-key k", server.url)]
        .map(|flags| {
            let dir = TempDir::new().unwrap();
            let output = fit(dir.path(), &flags).output().unwrap();
            let summary = String::from_utf8(output.stdout).unwrap();
            assert!(
                output.status.success() && output.stderr.is_empty(),
                "{}",
                String::from_utf8_lossy(&output.stderr)
            );
            assert!(
                summary.starts_with("15×8 at rank")
                    && summary.contains("warning: 10 of the 120 cells"),
                "{summary}"
            );
            let job: Value = serde_json::from_str(&written(dir.path(), "job.json")).unwrap();
            assert!(
                job["params"]["l1_w"] == 0.01
                    && written(dir.path(), "trace.csv").starts_with("iteration,")
            );
            assert_eq!(
                std::fs::read_dir(dir.path()).unwrap().count(),
                2,
                "nothing else is left behind"
            );
            ["w.csv", "h.csv", "survey.json"].map(|name| written(dir.path(), name))
        });
    assert!(here == there && here[0].contains("\n1970,"));
}

#[test]
fn a_fit_tells_how_sure_it_is() {
    let dir = TempDir::new().unwrap();
    let output =
        fit(dir.path(), "--rank auto --robust --bootstrap 5 --diagnostics").output().unwrap();
    let summary = String::from_utf8(output.stdout).unwrap();
    for words in ["  suggested", "cells discounted", "stability of each", "found again of each"] {
        assert!(summary.contains(words), "{summary}");
    }
    assert_ne!(written(dir.path(), "h_q05.csv"), written(dir.path(), "h_q95.csv"));
    assert!(written(dir.path(), "diagnostics.json").contains("Carbon Monoxide"));
}

#[test]
fn a_fit_names_its_components_by_a_catalogue() {
    let dir = TempDir::new().unwrap();
    assert!(fit(dir.path(), "--rank 2").output().unwrap().status.success());
    let catalogue = written(dir.path(), "w.csv").replace("component_", "source_");
    std::fs::write(dir.path().join("known.csv"), catalogue).unwrap();
    let output = fit(dir.path(), "--rank 2 --reference known.csv").output().unwrap();
    let summary = String::from_utf8(output.stdout).unwrap();
    assert!(
        summary.contains("component_2 is most like source_2, at a cosine of 1.000"),
        "{summary}"
    );
}

#[test]
fn a_fit_that_fails_says_why() {
    let dir = TempDir::new().unwrap();
    for (flags, words) in [
        ("--rank 9", "min(m, n) = 8"),
        ("--rank -1", "`rank` must be"),
        ("--rank 2 --weights none.csv", "cannot read none.csv"),
        ("--rank 2 --loss l3", "itakura_saito"),
        (
            "--rank 1 --w0 huge.csv --stop projected_gradient --l2-w 1e6 --precision f32 --h0 wide.csv",
            "overflowed",
        ),
    ] {
        std::fs::write(dir.path().join("huge.csv"), "1e30\n".repeat(8)).unwrap();
        std::fs::write(dir.path().join("wide.csv"), format!("[[{}1]]", "1e30,".repeat(14)))
            .unwrap();
        assert_fails(fit(dir.path(), flags).output().unwrap(), words);
    }
    let url = Server::start().url.clone();
    assert_fails(
        fit(dir.path(), &format!("--rank 2 --server {url}")).output().unwrap(),
        "cannot reach",
    );
}

#[test]
fn an_interrupt_cancels_the_job_and_saves_its_factors() {
    let (server, dir) = (Server::start(), TempDir::new().unwrap());
    let client =
        fit(dir.path(), &format!("--rank 3 --tol 0 --max-iterations 1e15 --server {}", server.url))
            .spawn()
            .unwrap();
    let job = eventually(|| server.get("/jobs").json()["items"].get(0).cloned());
    server.until(&job, |job| job["progress"].is_object());
    assert!(
        Command::new("kill")
            .args(["-s", "INT", &client.id().to_string()])
            .status()
            .unwrap()
            .success()
    );
    assert_fails(client.wait_with_output().unwrap(), "cancelled");
    assert_eq!(server.now(&job)["status"], "cancelled");
    assert_eq!(
        written(dir.path(), "w.csv"),
        server.get(&format!("{}?format=csv", link(&job, "w"))).text()
    );
}

#[test]
fn the_library_gives_the_services_factors_and_refusals() {
    let (server, v) = (Server::start(), data::uniform(12, 9, 1));
    let found = Nmf::params(3).with("loss", "frobenius").with("loss", "kl").fit(&v).unwrap();
    let request = json!({"matrix": data::rows(&v), "rank": 3, "loss": "kl", "samples": "rows"});
    assert_eq!(found.w(), server.factor(&server.succeed(&request), "w"));
    for (params, column, words) in [
        (Nmf::params(1), &[][..], "all zeros"),
        (Nmf::params(1), &[1.0, -1.0], "row 2, column 1"),
        (Nmf::params(1), &[f64::INFINITY], "infinite"),
        (Nmf::params(1).with("sede", 1), &[1.0], "did you mean `seed`"),
    ] {
        let v = ndarray::aview1(column).insert_axis(ndarray::Axis(1));
        let message = params.fit(v).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}
