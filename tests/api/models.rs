//! Missing cells, weights, divergences and the other models, from request to download.

use ndarray::Array2;
use serde_json::{Value, json};

use crate::support::{Server, WAIT, changed, data, link, number, warns};

#[test]
fn any_two_options_work_or_are_refused_with_a_reason() {
    let server = Server::start();
    let half = data::uniform(8, 8, 1) + 0.1;
    let (v, upload) = (&half + &half.t(), |x: &Array2<f64>| server.upload(data::to_npy(x)));
    let mut holed = v.clone();
    (holed[[1, 2]], holed[[2, 1]]) = (f64::NAN, f64::NAN);
    let entries: Vec<_> = v.indexed_iter().map(|((i, j), &value)| (i, j, value)).collect();
    let sparse = server.upload(data::matrix_market(8, 8, &entries));
    let (w, h) = (upload(&data::uniform(8, 2, 2)), upload(&data::uniform(2, 8, 3)));
    let options = [
        json!({"matrix_id": upload(&holed)}),
        json!({"matrix_id": sparse}),
        json!({"missing": "zero"}),
        json!({"zeros": "missing"}),
        json!({"weights_id": upload(&half)}),
        json!({"weights_id": sparse}),
        json!({"uncertainty_id": sparse}),
        json!({"loss": "kl"}),
        json!({"loss": "itakura_saito"}),
        json!({"beta": 0.5}),
        json!({"model": "symmetric"}),
        json!({"model": "semi"}),
        json!({"l1_w": 0.02}),
        json!({"l1_h": 0.02}),
        json!({"l1_w": "auto"}),
        json!({"l1_h": "auto"}),
        json!({"scale": "unit_total", "units": "uploaded"}),
        json!({"l2_w": 0.02}),
        json!({"l2_h": 0.02}),
        json!({"penalty_form": "plain", "l1_w": 0.01, "l2_h": 0.02}),
        json!({"theta": 0.3}),
        json!({"restarts": 2}),
        json!({"rank": null, "ranks": "1..2"}),
        json!({"w0_id": w}),
        json!({"h0_id": h}),
        json!({"fixed_w_id": w}),
        json!({"fixed_h_id": h}),
        json!({"normalize": "w_l1"}),
        json!({"normalize": "h_l2"}),
        json!({"normalize": "w_fractions"}),
        json!({"sum_to_one": "w_columns"}),
        json!({"sum_to_one": "h_columns"}),
        json!({"stop": "projected_gradient"}),
        json!({"stop": "approximate_gradient"}),
        json!({"precision": "f32"}),
        json!({"init": "nndsvdar"}),
        json!({"solver": "mu"}),
        json!({"solver": "hals"}),
        json!({"solver": "apbb2"}),
        json!({"solver": "bpp"}),
        json!({"solver": "sqp"}),
    ];
    let base = json!({"matrix_id": upload(&v), "rank": 2, "max_iterations": 60});
    for (at, one) in options.iter().enumerate() {
        for another in &options[at..] {
            let request = changed(&changed(&base, one), another);
            let answer = server.send("POST", "/jobs", &[WAIT], request.to_string().as_bytes());
            let job = answer.json();
            if answer.status == 422 {
                assert!(
                    one != another
                        && ["unsupported_combination", "invalid_cell"]
                            .contains(&job["code"].as_str().unwrap()),
                    "{one} {another}: {job}"
                );
                continue;
            }
            assert_eq!(job["status"], "succeeded", "{one} {another}: {job}");
            let (w, h, theta) = (
                server.factor(&job, "w"),
                server.factor(&job, "h"),
                job["params"]["theta"].as_f64().unwrap(),
            );
            let fitted =
                w.dot(&(Array2::eye(h.nrows()) * (1.0 - theta) + theta / h.nrows() as f64)).dot(&h);
            let given = if job["matrix"]["missing"] == 0 { &v } else { &holed };
            let blank = |value: f64, as_zero: f64| {
                if !value.is_nan() {
                    value
                } else if job["params"]["missing"] == "zero" {
                    as_zero
                } else {
                    0.0
                }
            };
            let residual =
                ndarray::Zip::from(given).and(&fitted).map_collect(|&v, &y| blank(v - y, y));
            let error = data::norm(&residual) / data::norm(&given.mapv(|v| blank(v, 0.0)));
            assert!(
                (number(&job, "relative_error") - error).abs() < 1e-6 && error < 0.97,
                "{one} {another}: {error} {job}"
            );
        }
    }
}

#[test]
fn missing_cells_are_counted_and_a_missing_row_is_named() {
    let server = Server::start();
    let job = server
        .post_form(
            "/jobs?rank=1",
            &[("matrix", b",a,b,c\nx,1,2,4\ny,NA,NA,NA\nz,3,,12\nt,2,4,8\n")],
        )
        .expect(200);
    assert!(
        job["matrix"]["missing"] == 4
            && warns(&job, "missing_values")
            && warns(&job, "missing_rows"),
        "{job}"
    );
    let fitted = server.product(&job);
    assert!((fitted[[2, 1]] - 6.0).abs() < 1e-6 && fitted.row(1).sum() == 0.0, "{fitted}");
}

#[test]
fn weights_follow_their_labels_or_else_their_places() {
    let server = Server::start();
    let run = |uncertainty: &str| {
        server.post_form(
            "/jobs?rank=1",
            &[("matrix", b",a,b\nx,1,2\ny,5,1\n"), ("uncertainty", uncertainty.as_bytes())],
        )
    };
    let [plain, shuffled, renamed] =
        [",a,b\nx,1,2\ny,3,4\n", ",b,a\ny,4,3\nx,2,1\n", ",a_unc,b_unc\nx,1,2\ny,3,4\n"]
            .map(|file| run(file).expect(200));
    assert!(
        server.product(&shuffled) == server.product(&plain)
            && server.product(&renamed) == server.product(&plain)
    );
    assert!(warns(&renamed, "labels_differ") && !warns(&shuffled, "labels_differ"));
    run(",a,b\nx,1,0\ny,3,4\n").expect_problem(
        422,
        "invalid_cell",
        r#"row 1, column 2 ("x", "b")"#,
    );
}

#[test]
fn a_negative_entry_is_stored_and_refused_only_where_it_matters() {
    let server = Server::start();
    let matrix = server.post("/matrices", "a,b\n\n1,2\n-2,-4\n").expect(201);
    assert!(warns(&matrix, "negative_entries"));
    let request = json!({"matrix_id": matrix["id"], "rank": 1});
    server.post("/jobs", request.to_string()).expect_problem(
        422,
        "invalid_cell",
        "line 4, column 1",
    );
    let job = server.succeed(&changed(&request, &json!({"model": "semi"})));
    assert!(number(&job, "relative_error") < 1e-9 && job["warnings"] == json!([]), "{job}");
}

fn table(file: &[u8]) -> Array2<f64> {
    let lines = str::from_utf8(file)
        .unwrap()
        .lines()
        .skip(1)
        .filter(|line| !line.starts_with(',') && !line.is_empty());
    let rows: Vec<Vec<f64>> = lines
        .map(|line| line.split(',').skip(1).map(|cell| cell.parse().unwrap()).collect())
        .collect();
    Array2::from_shape_vec((rows.len(), rows[0].len()), rows.concat()).unwrap()
}

#[test]
fn the_baton_rouge_receptor_model_reaches_its_q() {
    let Some(folder) = data::outside("files") else { return };
    let [v, u] = ["con", "unc"]
        .map(|name| std::fs::read(folder.join(format!("Dataset-BatonRouge-{name}.csv"))).unwrap());
    let server = Server::start();
    let job = server
        .post_form("/jobs?rank=6&restarts=20", &[("matrix", &v), ("uncertainty", &u)])
        .expect(200);
    let q = data::norm(&((table(&v) - server.product(&job)) / table(&u))).powi(2);
    assert!(q <= 64_800.0 && (2.0 * number(&job, "objective") / q - 1.0).abs() < 1e-9, "{q}");
}

#[test]
fn kl_reaches_scikit_learns_divergence_on_real_counts() {
    let Some(folder) = data::outside("bench") else { return };
    let server = Server::start();
    for (name, theirs) in [("bbcsport.mtx", 2.5085e5), ("pbmc3k.npz", 5.0244e6)] {
        let file = std::fs::read(folder.join(name)).unwrap();
        let job =
            server.succeed(&json!({"matrix_id": server.upload(&file), "rank": 10, "loss": "kl"}));
        let (w, h) = (server.factor(&job, "w"), server.factor(&job, "h"));
        let term = |(i, j, v): data::Entry| v * (v / w.row(i).dot(&h.column(j))).ln() - v;
        let divergence = data::entries(name, &file).into_iter().map(term).sum::<f64>()
            + w.sum_axis(ndarray::Axis(0)).dot(&h).sum();
        assert!(
            divergence <= 1.002 * theirs
                && (number(&job, "objective") / divergence - 1.0).abs() < 1e-6,
            "{name}: {divergence}"
        );
    }
}

#[test]
fn the_swimmers_seventeen_parts_are_found() {
    let Some(file) = data::outside("bench/swimmer.npy") else { return };
    let (server, file) = (Server::start(), std::fs::read(file).unwrap());
    let job =
        server.succeed(&json!({"matrix_id": server.upload(&file), "rank": 17, "restarts": 10}));
    let v = data::from_npy(&file);
    assert!(data::norm(&(server.product(&job) - &v)) < 1e-3 * data::norm(&v));
}

#[test]
fn a_symmetric_factor_has_the_labels_of_both_sides() {
    let server = Server::start();
    let job = server
        .post_form("/jobs?rank=1&model=symmetric", &[("matrix", b",a,b\na,1,2\nb,2,4\n")])
        .expect(200);
    let [w, h]: [Value; 2] = ["w", "h"].map(|name| server.get(link(&job, name)).json());
    assert_eq!((&w["row_labels"], &w["data"][1][0]), (&h["col_labels"], &h["data"][0][1]));
    assert!((w["data"][1][0].as_f64().unwrap() - 2.0).abs() < 1e-6);
}

#[test]
fn a_term_that_a_fixed_factor_has_never_seen_is_named() {
    let server = Server::start();
    let job =
        server.succeed(&json!({"matrix": [[2, 4, 3, 0]], "fixed_h": [[1, 2, 0, 0]], "loss": "kl"}));
    assert!(job["warnings"][0]["message"].as_str().unwrap().contains("columns 3, where"), "{job}");
    assert!((server.factor(&job, "w")[[0, 0]] - 2.0).abs() < 1e-9);
}
