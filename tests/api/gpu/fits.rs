//! Fits on the GPU against the CPU's, and against planted parts.

use ndarray::{Array2, Axis, s};
use serde_json::{Value, json};

use super::{Cuda, counts, distance, on, upload_dense, upload_sparse};
use crate::support::{Server, changed, data, link, nmf, number};

fn trace(server: &Server, job: &Value, field: &str) -> Vec<f64> {
    let trace = server.get(link(job, "trace")).expect(200);
    trace["points"].as_array().unwrap().iter().map(|point| point[field].as_f64().unwrap()).collect()
}

/// The least cosine of a row of `expected` with its nearest in `found`.
fn agreement(found: &Array2<f64>, expected: &Array2<f64>) -> f64 {
    let unit =
        |x: &Array2<f64>| x / &x.map_axis(Axis(1), |row| row.dot(&row).sqrt()).insert_axis(Axis(1));
    let cosines = unit(expected).dot(&unit(found).t());
    cosines.rows().into_iter().map(|row| row.fold(0.0_f64, |a, &b| a.max(b))).fold(1.0, f64::min)
}

#[test]
fn in_f64_it_takes_the_very_steps_of_the_cpu() {
    let server = Cuda::any().server(&[]);
    let (rows, cols) = (301, 67);
    let mut ugly = counts(rows, cols, 5, 0.3);
    ugly.slice_mut(s![.., 3]).fill(40.0);
    ugly.slice_mut(s![7, ..]).fill(0.0);
    ugly.slice_mut(s![.., 66]).fill(0.0);
    let matrices = [
        (
            "dense",
            upload_dense(&server, &(counts(rows, cols, 5, 4.0) + data::uniform(rows, cols, 4))),
        ),
        ("sparse, with empty lines and a full one", upload_sparse(&server, &ugly)),
        ("beyond the range of f32", upload_sparse(&server, &(&ugly * 1.1e100))),
    ];
    let [w, h] = [data::uniform(rows, 5, 5), data::uniform(5, cols, 6)];
    let mask = data::rows(&data::uniform(rows, 5, 7).mapv(|x| f64::from(x > 0.3)));
    let methods = [
        json!({"solver": "ehals", "solver_options": {"max_inner_iterations": 1}}),
        json!({"loss": "kl"}),
        json!({"loss": "kl", "solver": "mu"}),
    ];
    for (name, id) in &matrices {
        for (method, options) in methods.iter().flat_map(|method| {
            [
                json!({}),
                json!({"rank": 1}),
                json!({"rank": 8, "init": "random"}),
                json!({"l1_w": 0.01, "l2_h": 0.02}),
                json!({"penalty_form": "plain", "l1_w": 1e-3, "l2_h": 1e-3}),
                json!({"fixed_h": data::rows(&h), "l1_w": 0.01}),
                json!({"fixed_w": data::rows(&w)}),
                json!({"fixed_h": data::rows(&h.slice(s![..2, ..]).to_owned())}),
                // Without a start, one would come from a fit with the default count of sweeps.
                json!({"allowed_w": mask, "w0": data::rows(&w), "h0": data::rows(&h)}),
                json!({"loss": "kl", "solver": "mu", "solver_options": {}, "scale": "capped_total", "units": "uploaded", "l1_h": 0.01}),
            ]
            .map(|options| (method, options))
        }) {
            let request = json!({"matrix_id": id, "rank": 5, "precision": "f64", "tol": 0, "max_iterations": 12});
            let request = changed(&changed(&request, method), &options);
            let [cpu, gpu] = ["cpu", "gpu"].map(|device| on(device, &server, &request));
            let case = format!("{name}, {method}, {:?}", Vec::from_iter(options.as_object().unwrap().keys()));
            let apart = distance(&server.product(&gpu), &server.product(&cpu));
            assert!(apart < 1e-7, "{case}: {apart:e}");
            for field in ["objective", "penalty", "relative_error"] {
                let (found, expected) = (trace(&server, &gpu, field), trace(&server, &cpu, field));
                let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-7 * b;
                assert!(found.len() == 13 && found.iter().zip(&expected).all(is_close), "{case}: {field} {found:?} {expected:?}");
            }
        }
    }
}

/// So many lines that a thread updates several, with rows short enough to be one segment each or not.
#[test]
fn kl_on_a_tall_dense_matrix_takes_the_steps_of_the_cpu_in_both_precisions() {
    let server = Cuda::any().server(&[]);
    for (cols, rank) in [(97, 13), (131, 37)] {
        let id = upload_dense(&server, &(counts(3001, cols, 6, 5.0) + 0.25));
        for (precision, allowed) in [("f64", 1e-9), ("f32", 1e-4)] {
            let request = json!({"matrix_id": id, "rank": rank, "loss": "kl", "init": "random",
                "precision": precision, "tol": 0, "max_iterations": 6});
            let [cpu, gpu] = ["cpu", "gpu"].map(|device| on(device, &server, &request));
            let apart = distance(&server.product(&gpu), &server.product(&cpu));
            assert!(apart < allowed, "{request}: {apart:e}");
            let [found, expected] = [&gpu, &cpu].map(|job| trace(&server, job, "objective"));
            let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= 10.0 * allowed * b;
            assert!(found.iter().zip(&expected).all(is_close), "{request}: {found:?} {expected:?}");
        }
    }
}

/// The paths differ, because the CPU extrapolates this penalty's term together with H's product.
#[test]
fn with_an_l1_on_h_it_reaches_the_very_minimum_of_the_cpu() {
    let server = Cuda::any().server(&[]);
    let id = upload_sparse(&server, &counts(301, 67, 5, 4.0));
    let request = json!({"matrix_id": id, "rank": 5, "l1_h": 0.003, "precision": "f64", "tol": 0, "max_iterations": 500});
    let [cpu, gpu] = ["cpu", "gpu"].map(|device| server.product(&on(device, &server, &request)));
    assert!(distance(&gpu, &cpu) < 1e-7, "{:e}", distance(&gpu, &cpu));
}

/// The copies of a sample share one start on the GPU. So these are at the planted rank, where all
/// starts lead to one minimum.
#[test]
fn resamples_and_held_out_cells_give_the_runs_that_they_do_on_the_cpu() {
    let server = Cuda::any().server(&[]);
    let v = counts(260, 60, 4, 0.6);
    for id in [upload_dense(&server, &(&v + 0.25)), upload_sparse(&server, &v)] {
        for method in [
            json!({}),
            json!({"loss": "kl"}),
            json!({"loss": "kl", "scale": "capped_total", "units": "uploaded", "l1_w": 0.003}),
        ] {
            let request = changed(&json!({"matrix_id": id, "samples": "rows"}), &method);
            for (study, measure) in [
                (json!({"ranks": [3, 4]}), "/holdout_error"),
                (
                    json!({"rank": 4, "restarts": 5, "resample": true, "block": 3}),
                    "/restarts/objective/median",
                ),
                (
                    json!({"rank": 4, "restarts": 5, "resample": true, "samples": "columns"}),
                    "/restarts/objective/min",
                ),
            ] {
                let [cpu, gpu] = ["cpu", "gpu"].map(|device| {
                    let job = on(device, &server, &changed(&request, &study));
                    let ranks = server.get(link(&job, "survey")).expect(200)["ranks"].take();
                    ranks
                        .as_array()
                        .unwrap()
                        .last()
                        .unwrap()
                        .pointer(measure)
                        .unwrap()
                        .as_f64()
                        .unwrap()
                });
                assert!((gpu / cpu - 1.0).abs() < 3e-3, "{method} {study}: {gpu} {cpu}");
            }
        }
    }
}

#[test]
fn default_fits_end_within_a_thousandth_of_the_cpu_and_report_their_true_error() {
    let server = Cuda::any().server(&[]);
    let (dense, thin) = (counts(700, 400, 6, 3.0), counts(3000, 2500, 6, 0.015));
    let signed = &dense + &(data::uniform(700, 400, 8) - 0.5);
    let parts = data::rows(&(data::uniform(6, 400, 9) + 0.01));
    for (v, id, options) in [
        (&dense, upload_dense(&server, &dense), json!({})),
        (&dense, upload_sparse(&server, &dense), json!({"restarts": 7})),
        (&dense, upload_sparse(&server, &dense), json!({"loss": "kl", "restarts": 2})),
        (&dense, upload_sparse(&server, &dense), json!({"fixed_h": parts})),
        (&dense, upload_sparse(&server, &dense), json!({"fixed_h": parts, "solver": "ehals"})),
        (&dense, upload_sparse(&server, &dense), json!({"fixed_h": parts, "loss": "kl"})),
        (&dense, upload_sparse(&server, &dense), json!({"tol": 1e-9})),
        (&signed, upload_dense(&server, &signed), json!({"negatives": "keep", "l1_w": 0.01})),
        (&thin, upload_sparse(&server, &thin), json!({"restarts": 3})),
    ] {
        let request = changed(&json!({"matrix_id": id, "rank": 6}), &options);
        let [cpu, gpu] = ["cpu", "gpu"].map(|device| on(device, &server, &request));
        assert_eq!(gpu["result"]["converged"], true);
        assert_eq!(gpu["result"]["precision"], cpu["result"]["precision"], "{options}");
        for field in ["relative_error", "objective"] {
            let apart = number(&gpu, field) / number(&cpu, field) - 1.0;
            assert!(apart.abs() < 1e-3, "{options}: {field} {apart:e}");
        }
        let error = distance(&server.product(&gpu), v);
        assert!((number(&gpu, "relative_error") / error - 1.0).abs() < 1e-10, "{options}");
    }
}

#[test]
fn an_exact_fit_is_found_to_the_digits_of_f64() {
    let server = Cuda::any().server(&[]);
    let thinned = |x: Array2<f64>| x.mapv(|x| (x - 0.5).max(0.0));
    let v = thinned(data::uniform(600, 4, 1)).dot(&thinned(data::uniform(4, 300, 2)));
    for id in [upload_dense(&server, &v), upload_sparse(&server, &v)] {
        let job = on("gpu", &server, &json!({"matrix_id": id, "rank": 4, "target_error": 1e-9}));
        let error = distance(&server.product(&job), &v);
        assert!(
            error <= 1e-9 && (number(&job, "relative_error") - error).abs() < 1e-13,
            "{error:e}"
        );
    }
}

#[test]
fn products_are_in_tf32_early_and_in_f32_at_the_end() {
    let cuda = Cuda::emulated();
    let server = cuda.server(&[]);
    let id = upload_dense(&server, &(counts(700, 400, 6, 3.0) + 0.5));
    let products = |options: Value| {
        cuda.set("journal", false);
        on(
            "gpu",
            &server,
            &changed(&json!({"matrix_id": id, "rank": 6, "init": "random"}), &options),
        );
        let kinds = cuda.journal().into_iter().filter(|(event, _)| event.ends_with("f32"));
        String::from_iter(kinds.map(|(event, _)| event.chars().next().unwrap()))
    };
    // Two for each iteration. The start is measured in f32, and so is the stopping rule's whole window.
    let usual = products(json!({}));
    assert!(usual.starts_with("fftttttttt") && usual.ends_with(&"f".repeat(20)), "{usual}");
    assert_eq!(products(json!({"max_iterations": 5})), "ffttttffffff");
    assert!(!products(json!({"precision": "f32"})).contains('t'));
    let svd = products(json!({"init": "nndsvd", "max_iterations": 0}));
    assert!(svd.len() >= 2 + 4, "the SVD's products come first: {svd}");
}

#[test]
fn the_presets_find_the_rank_and_the_parts_that_they_do_on_the_cpu() {
    let server = Cuda::any().server(&[]);
    for (preset, v) in [
        ("gene_programs", counts(500, 300, 4, 0.8)),
        ("topics", counts(500, 300, 4, 0.4)),
        ("signatures", counts(120, 96, 4, 8.0)),
    ] {
        let request =
            json!({"matrix_id": upload_sparse(&server, &v), "preset": preset, "samples": "rows"});
        let [cpu, gpu] = ["cpu", "gpu"].map(|device| on(device, &server, &request));
        assert_eq!(
            (&gpu["result"]["rank"], &cpu["result"]["rank"]),
            (&json!(4), &json!(4)),
            "{preset}"
        );
        let cosine = agreement(&server.factor(&gpu, "h"), &server.factor(&cpu, "h"));
        assert!(cosine > 0.999, "{preset}: {cosine}");
    }
}

#[test]
fn nmf_fit_finds_the_programs_of_sorted_blood_cells_that_the_cpu_does() {
    let Some(file) = data::outside("truth/pbmc_facs.h5ad") else { return };
    let cuda = Cuda::any();
    let [cpu, gpu] = ["cpu", "gpu"].map(|device| {
        let out = cuda.folder.path().join(device);
        let mut fit = nmf(&["fit", "--preset", "gene_programs", "--device", device]);
        if std::env::var_os("NMF_TEST_GPU").is_none() {
            // The search would take the emulator a minute.
            fit.args(["--rank", "5"]);
        }
        let said =
            fit.arg(&file).arg("--out").arg(&out).envs(cuda.variables(&[])).output().unwrap();
        assert!(said.status.success(), "{}", String::from_utf8_lossy(&said.stderr));
        assert_eq!(String::from_utf8_lossy(&said.stdout).contains("ran on a GPU"), device == "gpu");
        let text = std::fs::read_to_string(out.join("h.csv")).unwrap();
        let cells = text.lines().skip(1).flat_map(|line| line.split(',').skip(1));
        let cells = Vec::from_iter(cells.map(|cell| cell.parse().unwrap()));
        Array2::from_shape_vec((cells.len() / 2000, 2000), cells).unwrap()
    });
    assert_eq!(gpu.dim(), cpu.dim());
    assert!(agreement(&gpu, &cpu) > 0.999, "{}", agreement(&gpu, &cpu));
}
