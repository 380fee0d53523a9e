//! The papers' experiments, run through the service. `make papers` prints the rows of the table in
//! `PAPERS.md`, and includes the slow experiments.
//!
//! Random problems differ by draw, so counts are held to the papers' magnitude and order.

use std::fmt::Display;

use ndarray::{Array2, Axis};
use ndarray_linalg::SVD;
use serde_json::{Value, json};

use crate::support::data::{self, uniform};
use crate::support::{Server, number};

fn report(experiment: impl Display, solver: &str, paper: impl Display, ours: impl Display) {
    println!("\n| {experiment} | `{solver}` | {paper} | {ours} |");
}

#[track_caller]
fn assert_within(factor: f64, ours: f64, paper: f64) {
    assert!(ours < factor * paper && paper < factor * ours, "{ours} against the paper's {paper}");
}

fn with(mut request: Value, more: Value) -> Value {
    request.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    request
}

fn store(server: &Server, matrix: &Array2<f64>) -> Value {
    server.upload(data::to_npy(matrix))
}

/// The stopping rule of Han's Tables 4.2 to 4.5, (4.1), and that of Table 4.8, (4.3).
const APPROXIMATE: (&str, f64) = ("approximate_gradient", 1e-7);
const TRUE: (&str, f64) = ("projected_gradient", 1e-6);

/// Han's set-up, with W⁰ and H⁰ uniform.
fn han_request(server: &Server, v: &Array2<f64>, rank: usize, (stop, tol): (&str, f64)) -> Value {
    json!({
        "matrix_id": store(server, v),
        "w0_id": store(server, &uniform(v.nrows(), rank, 2)),
        "h0_id": store(server, &uniform(rank, v.ncols(), 3)),
        "stop": stop, "tol": tol, "max_iterations": 200_000,
    })
}

/// A solver, and the outer iterations, inner iterations and residual norm that Han gives for it.
type Row = (&'static str, u32, u32, f64);

/// Runs and reports each row. Returns our inner iterations and residual norms.
fn han_table<const N: usize>(
    experiment: &str,
    v: &Array2<f64>,
    rank: usize,
    rule: (&str, f64),
    rows: [Row; N],
) -> [(f64, f64); N] {
    let server = Server::start();
    let request = han_request(&server, v, rank, rule);
    rows.map(|row| {
        let job = han_row(experiment, &server, &request, row);
        assert_eq!(job["result"]["stop_reason"], rule.0, "{}", row.0);
        (number(&job, "inner_iterations"), number(&job, "residual_norm"))
    })
}

fn han_row(experiment: &str, server: &Server, request: &Value, row: Row) -> Value {
    let (solver, outer, inner, residual) = row;
    let job = server.succeed(&with(request.clone(), json!({"solver": solver})));
    let ours = ["iterations", "inner_iterations", "residual_norm"].map(|field| number(&job, field));
    let inner = if inner > 0 { inner.to_string() } else { "–".into() };
    let unfinished = if job["result"]["converged"] == true { "" } else { ", unfinished" };
    report(
        format!("{experiment}: outer / inner iterations, residual"),
        solver,
        format!("{outer} / {inner}, {residual}"),
        format!("{} / {}, {:.4}{unfinished}", ours[0], ours[1], ours[2]),
    );
    job
}

#[test]
fn han_4_1_nnls() {
    let server = Server::start();
    let request = json!({
        "fixed_w_id": store(&server, &uniform(100, 15, 1)),
        "matrix_id": store(&server, &uniform(100, 200, 2)),
        "h0_id": store(&server, &uniform(15, 200, 3)),
        "solver_options": {"inner_tolerance": 1e-4},
    });
    // The paper has no row for mpbb; its figure is from an independent NumPy run.
    let rows = [
        ("pg", 631.0),
        ("apbb1", 103.0),
        ("apbb2", 93.0),
        ("apbb3", 150.0),
        ("apbb4", 129.0),
        ("mpbb", 77.0),
    ];
    let residuals = rows.map(|(solver, paper)| {
        let job = server.succeed(&with(request.clone(), json!({"solver": solver})));
        let ours = number(&job, "inner_iterations");
        let shown = if solver == "mpbb" { format!("({paper})") } else { paper.to_string() };
        report("Han 4.1, NNLS 100×15×200: iterations", solver, shown, ours);
        assert!(number(&job, "projected_gradient_norm") < 1e-4);
        assert_within(1.7, ours, paper);
        number(&job, "residual_norm")
    });
    assert!(
        residuals.iter().all(|residual| (residual - residuals[0]).abs() < 1e-6),
        "{residuals:?}"
    );
    assert_within(1.02, residuals[0], 39.341);
}

#[test]
fn han_4_2_medium() {
    let rows = [
        ("apbb1", 101, 2156, 95.09),
        ("apbb2", 110, 2429, 95.07),
        ("apbb3", 103, 2133, 95.10),
        ("apbb4", 118, 7770, 95.01),
    ];
    let ours = han_table("Han 4.2, 300×500, r = 40", &uniform(300, 500, 1), 40, APPROXIMATE, rows);
    for ((inner, residual), row) in ours.into_iter().zip(rows) {
        assert_within(2.5, inner, row.2.into());
        assert_within(1.005, residual, row.3);
    }
}

#[test]
#[ignore = "slow; `make papers` runs it"]
fn han_4_2_medium_lin() {
    let [(inner, _)] = han_table(
        "Han 4.2, 300×500, r = 40",
        &uniform(300, 500, 1),
        40,
        APPROXIMATE,
        [("pg", 1150, 85874, 94.86)],
    );
    assert_within(3.0, inner, 85874.0);
}

#[test]
#[ignore = "slow; `make papers` runs it"]
fn han_4_3_large() {
    let rows =
        [("apbb1", 63, 1789, 388.75), ("apbb2", 60, 1732, 388.79), ("apbb3", 70, 1708, 388.76)];
    let ours =
        han_table("Han 4.3, 2000×1000, r = 40", &uniform(2000, 1000, 1), 40, APPROXIMATE, rows);
    for ((inner, residual), row) in ours.into_iter().zip(rows) {
        assert_within(2.0, inner, row.2.into());
        assert_within(1.002, residual, row.3);
    }
}

#[test]
#[ignore = "slow; `make papers` runs it"]
fn han_4_4_difficult() {
    // A few huge entries decide the residual, so it varies widely from draw to draw.
    let v = uniform(50, 50, 1).mapv(|value| value.sin().recip());
    let (experiment, server) = ("Han 4.4, csc(rand(50,50)), r = 10", Server::start());
    // On this draw Lin's method has the residual long before it meets the stopping rule.
    let cut = with(han_request(&server, &v, 10, APPROXIMATE), json!({"max_iterations": 10_000}));
    let job = han_row(experiment, &server, &cut, ("pg", 6195, 198_110, 718.456));
    let lin = (number(&job, "inner_iterations"), number(&job, "residual_norm"));
    let rows = [("apbb1", 2669, 32219, 718.456), ("apbb2", 2749, 32679, 718.456)];
    let [apbb1, apbb2] = han_table(experiment, &v, 10, APPROXIMATE, rows);
    assert!(lin.0 > apbb1.0 && lin.0 > apbb2.0);
    // As in the paper, all three end at one residual.
    assert_within(1.000_01, lin.1, apbb2.1);
    assert_within(1.000_01, apbb1.1, apbb2.1);
}

#[test]
fn han_4_5_exactly_factorable() {
    let v = uniform(100, 10, 4).dot(&uniform(10, 50, 5));
    let rows = [("pg", 837, 115_740, 0.000_573), ("apbb2", 560, 13633, 0.005_586)];
    let [lin, apbb2] = han_table("Han 4.5, exact 100×50, r = 10", &v, 10, APPROXIMATE, rows);
    assert!(lin.0 > 2.0 * apbb2.0);
    // How hard an exact problem is varies several-fold from draw to draw.
    assert_within(5.0, apbb2.0, 13633.0);
    assert_within(4.0, lin.1, 0.000_573);
    assert_within(4.0, apbb2.1, 0.005_586);
}

#[test]
fn han_4_8_against_hals() {
    let rows = [("rri", 1925, 0, 15.965), ("apbb2", 450, 6664, 15.964)];
    let v = uniform(100, 50, 1);
    // By Eckart and Young, no fit that has lost a component comes this close.
    let values = v.svd(false, false).unwrap().1;
    let rank_nine = values.iter().skip(9).map(|value| value * value).sum::<f64>().sqrt();
    for (_, residual) in han_table("Han 4.8 P2, 100×50, r = 10", &v, 10, TRUE, rows) {
        assert_within(1.01, residual, 15.965);
        assert!(residual < rank_nine, "{residual} and {rank_nine}");
    }
    let rows = [("rri", 1596, 0, 0.000_454), ("apbb2", 565, 9100, 0.000_42)];
    let v = uniform(20, 5, 4).dot(&uniform(5, 50, 5));
    let ours = han_table("Han 4.8 P17, exact 20×50, r = 5", &v, 5, TRUE, rows);
    ours.into_iter().zip(rows).for_each(|(ours, paper)| assert_within(2.0, ours.1, paper.3));
}

#[test]
#[ignore = "slow; `make papers` runs it"]
fn han_4_6_smoothing_makes_faces_sparser() {
    let Some(path) = data::outside("bench/orl_small.npy") else { return };
    let faces = data::from_npy(&std::fs::read(path).unwrap());
    // The paper does not give its scaling.
    let v = &faces / &faces.mapv(|pixel| pixel * pixel).sum_axis(Axis(0)).mapv(f64::sqrt);
    let server = Server::start();
    let request = with(
        han_request(&server, &v, 49, ("approximate_gradient", 1e-10)),
        json!({"solver": "apbb2", "max_iterations": 300}),
    );
    let [plain, smooth] = [(0.0, "39, 35, 2.19"), (0.7, "81, 56, 2.86")].map(|(theta, paper)| {
        let job = server.succeed(&with(request.clone(), json!({"theta": theta})));
        let [w, h, residual] =
            ["sparseness_w", "sparseness_h", "residual_norm"].map(|field| number(&job, field));
        let ours = format!("{:.0}, {:.0}, {residual:.2}", 100.0 * w, 100.0 * h);
        report(
            format!("Han 4.6, ORL, θ = {theta}: % zeros in W and H, residual"),
            "apbb2",
            paper,
            ours,
        );
        [w, h, residual]
    });
    assert!(smooth[0] > 1.8 * plain[0] && smooth[1] > 1.5 * plain[1]);
    assert_within(1.1, smooth[2] / plain[2], 2.86 / 2.19);
}

#[test]
fn chen_faces_and_text() {
    let Some(bench) = data::outside("bench") else { return };
    let server = Server::start();
    for (name, file, rank, paper, expected) in [
        ("Yale 32×32", "yale32.npy", 15, 0.2261, 0.2261),
        ("Yale 64×64", "yale64.npy", 15, 0.2024, 0.2024),
        ("ORL 32×32", "orl32.npy", 25, 0.1120, 0.1120),
        // The report's preprocessing is unknown; 0.8399 is the figure for raw counts.
        ("BBC Sport", "bbcsport.mtx", 10, 0.776, 0.8399),
    ] {
        let id = server.upload(std::fs::read(bench.join(file)).unwrap());
        for solver in ["apbb2", "bpp"] {
            let error = number(
                &server.succeed(&json!({"matrix_id": id, "rank": rank, "solver": solver})),
                "relative_error",
            );
            report(
                format!("Chen, {name}, r = {rank}: relative error"),
                solver,
                paper,
                format!("{error:.4}"),
            );
            assert_within(1.006, error, expected);
        }
    }
}

fn epa(server: &Server) -> Value {
    json!({"matrix_id": server.upload(data::example("pollutants.csv")), "missing": "zero"})
}

#[test]
fn chu_4_1_shares_of_known_sectors() {
    let server = Server::start();
    let sectors = server.upload(data::example("sectors.csv"));
    let job = server
        .succeed(&with(epa(&server), json!({"fixed_h_id": sectors, "sum_to_one": "w_columns"})));
    let objective = number(&job, "objective");
    report(
        "Chu (4.1), EPA with fixed sectors: objective",
        "auto",
        "2.7017e8",
        format!("{objective:.6e}"),
    );
    // The optimum of this convex problem, from an independent computation.
    assert_within(1.000_001, objective, 2.696_926e8);
    assert!(server.factor(&job, "w").sum_axis(Axis(0)).iter().all(|sum| (sum - 1.0).abs() < 1e-12));
}

#[test]
fn chu_epa_at_rank_4() {
    let server = Server::start();
    let request = with(epa(&server), json!({"rank": 4}));
    for (solver, init, paper) in
        [("mu", "random", 1.5873e7), ("sqp", "random", 1.0645e7), ("auto", "auto", 1.0645e7)]
    {
        let objective = |seed| {
            let more = json!({"solver": solver, "init": init, "seed": seed});
            number(&server.succeed(&with(request.clone(), more)), "objective")
        };
        let best = (0..20).map(objective).fold(f64::INFINITY, f64::min);
        report(
            "Chu, EPA, r = 4: objective, best of 20 seeds",
            solver,
            format!("{paper:e}"),
            format!("{best:.4e}"),
        );
        // The truncated SVD bounds it from below.
        assert!((1.0076e7..=paper).contains(&best), "{solver}: {best:e}");
    }
}
