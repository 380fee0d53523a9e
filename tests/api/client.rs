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
    let found = Nmf::new(3)
        .with("loss", "frobenius")
        .with("loss", "kl")
        .fit(12, 9, v.as_slice().unwrap())
        .unwrap();
    let job = server.succeed(&json!({"matrix": data::rows(&v), "rank": 3, "loss": "kl"}));
    assert_eq!(found.w, server.factor(&job, "w").as_slice().unwrap());
    for (nmf, rows, values, words) in [
        (Nmf::new(1), 2, &[1.0][..], "2×1"),
        (Nmf::new(1), 0, &[], "all zeros"),
        (Nmf::new(1), 2, &[1.0, -1.0], "row 2, column 1"),
        (Nmf::new(1), 1, &[f64::INFINITY], "infinite"),
        (Nmf::new(1).with("sede", 1), 1, &[1.0], "did you mean `seed`"),
        (Nmf::new(1).with("restarts", 2), 1, &[1.0], "needs the service"),
    ] {
        let message = nmf.fit(rows, 1, values).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_fit_never_overwrites_an_input() {
    let (dir, table) = (TempDir::new().unwrap(), "1,2\n3,5\n");
    let run = |words: &str| {
        nmf(&["fit"]).args(words.split(' ')).current_dir(dir.path()).output().unwrap()
    };
    for name in ["w.csv", "w.partial"] {
        std::fs::write(dir.path().join(name), table).unwrap();
    }
    std::os::unix::fs::symlink("w.csv", dir.path().join("link.csv")).unwrap();
    for words in ["w.csv -r 1", "link.csv -r 1", "w.csv -r 1 -o new/..", "w.partial --w0 w.csv"] {
        assert_fails(run(words), "would overwrite the input");
    }
    assert!(run("w.csv -r 1 -o other").status.success());
    assert_eq!(std::fs::read_to_string(dir.path().join("w.csv")).unwrap(), table);
    std::fs::remove_file(dir.path().join("w.csv")).unwrap();
    assert!(run("w.partial -r 1").status.success());
    assert_eq!(std::fs::read_to_string(dir.path().join("w.partial")).unwrap(), table);
}

#[test]
fn a_fit_replaces_only_its_own_results_and_all_of_them() {
    let dir = TempDir::new().unwrap();
    let write = |name: &str, text: &[u8]| std::fs::write(dir.path().join(name), text).unwrap();
    let read = |name: &str| std::fs::read(dir.path().join(name)).ok();
    let run = |words: &str| {
        nmf(&["fit", "v.npy"]).args(words.split(' ')).current_dir(dir.path()).output().unwrap()
    };
    write("v.npy", &data::to_npy(&data::uniform(12, 9, 1)));
    for (name, words) in [
        ("w.csv", "-r 1"),
        ("job.json", "-r 1"),
        ("a.xlsx", "-r 1 -o a.xlsx"),
        ("survey.json", "-r auto"),
    ] {
        write(name, b"mine");
        assert_fails(run(words), &format!("{name} would be overwritten"));
        assert_eq!((read(name).unwrap(), read("h.csv")), (b"mine".to_vec(), None));
        std::fs::remove_file(dir.path().join(name)).unwrap();
    }
    // An earlier release's, or those of a bundle that has been moved.
    for (out, names) in [(".", ["survey.json", "w_q05.csv"]), ("a.npz", ["a.survey.json"; 2])] {
        names.iter().for_each(|name| write(name, b"stale"));
        for name in names {
            assert_fails(run(&format!("-r 1 -o {out}")), name);
        }
        names.iter().for_each(|name| drop(std::fs::remove_file(dir.path().join(name))));
    }
    write("components.json", b"mine");
    for (out, main, beside) in [(".", "w.csv", "w_q05.csv"), ("a.npz", "a.npz", "a.w_q05.csv")] {
        assert!(run(&format!("-r 2 --bootstrap 3 -o {out}")).status.success());
        let (earlier, quantiles) = (read(main), read(beside).unwrap());
        write(beside, &[&quantiles[..], b"a note"].concat());
        assert_fails(run(&format!("-r 3 -o {out}")), "has been changed");
        write(beside, &quantiles);
        assert!(run(&format!("-r 3 -o {out}")).status.success());
        assert!(read(main) != earlier && read(beside).is_none());
    }
    assert_eq!(read("components.json").unwrap(), b"mine");
}

#[test]
fn a_file_that_appears_during_a_fit_is_kept_and_so_is_the_result() {
    let (server, dir) = (Server::start(), TempDir::new().unwrap());
    let flags = format!("-r 3 --tol 0 --max-iterations 1e15 --server {}", server.url);
    let running = fit(dir.path(), &flags).spawn().unwrap();
    let job = eventually(|| {
        Some(server.get("/jobs").json()["items"][0].clone())
            .filter(|job| job["progress"].is_object())
    });
    std::fs::write(dir.path().join("a/b/h.csv"), "mine").unwrap();
    server.post(link(&job, "cancel"), "");
    assert_fails(running.wait_with_output().unwrap(), "The result is in");
    let aside = format!("nmf-{}/h.csv", job["id"].as_str().unwrap());
    assert!(
        written(dir.path(), "h.csv") == "mine"
            && written(dir.path(), &aside).contains("component_1")
    );
}

#[test]
fn a_switch_takes_no_file_for_its_value_and_a_survey_prints_its_ranks() {
    let dir = TempDir::new().unwrap();
    std::fs::write(dir.path().join("v.csv"), "1,2,3\n2,4,6\n").unwrap();
    let printed = |words: &str| {
        let output = nmf(&["fit"]).args(words.split(' ')).current_dir(dir.path()).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    for (switch, shape) in [
        ("--transpose", "3×2"),
        ("--transpose true", "3×2"),
        ("--transpose false", "2×3"),
        ("--transpose=false", "2×3"),
    ] {
        assert!(printed(&format!("-r 1 {switch} v.csv")).starts_with(shape), "{switch}");
    }
    let text = printed("v.csv --ranks 1..2");
    let table: Vec<&str> = text.lines().skip_while(|line| !line.starts_with("rank ")).collect();
    assert!(
        table[0].contains("holdout_error")
            && table[1].ends_with("suggested")
            && table[2].starts_with("   2"),
        "{text}"
    );

    let refusal = fit(dir.path(), "-r 1 --l1-w 2e6").output().unwrap();
    assert_fails(refusal, "rom 0 to 1000000");
    assert!(printed("--help").contains("rom 0 to 1000000"));
}

#[test]
fn a_fit_writes_a_bundle_and_beside_it_what_that_lacks() {
    let (dir, v) = (TempDir::new().unwrap(), data::uniform(12, 9, 1));
    std::fs::write(dir.path().join("v.npy"), data::to_npy(&v)).unwrap();
    let run = |words: &str| {
        nmf(&["fit"]).args(words.split(' ')).current_dir(dir.path()).output().unwrap()
    };
    let member = |file: &str, name: &str| {
        let mut archive =
            zip::ZipArchive::new(std::fs::File::open(dir.path().join(file)).unwrap()).unwrap();
        let mut bytes = Vec::new();
        std::io::Read::read_to_end(&mut archive.by_name(name).unwrap(), &mut bytes).unwrap();
        bytes
    };
    assert!(run("v.npy -r 9 --restarts 2 --markers -o new/fit.npz").status.success());
    let [w, h] = ["W.npy", "H.npy"].map(|name| data::from_npy(&member("new/fit.npz", name)));
    assert!(data::norm(&(w.dot(&h) - &v)) < 1e-3 * data::norm(&v));
    let names =
        std::fs::read_dir(dir.path().join("new")).unwrap().map(|file| file.unwrap().file_name());
    let mut names = Vec::from_iter(names);
    names.sort();
    assert_eq!(names, ["fit.components.json", "fit.npz", "fit.survey.json"]);

    assert!(run("v.npy -r 2 -o fit.XLSX").status.success());
    assert!(
        String::from_utf8(member("fit.XLSX", "xl/workbook.xml")).unwrap().contains("name=\"W\"")
    );
    assert_fails(run("fit.XLSX -r 1 -o ./fit.XLSX"), "would overwrite the input");
    assert!(run("v.npy -r 2 -o folder.npz/").status.success());
    assert!(dir.path().join("folder.npz/w.csv").exists());
    let long_label = format!(",a,b\n{},1,2\ny,3,5\n", "x".repeat(40_000));
    std::fs::write(dir.path().join("long.csv"), long_label).unwrap();
    assert_fails(run("long.csv -r 1 -o long.xlsx"), ".npz instead");
}
