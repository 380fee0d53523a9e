//! Cells that do not count, and what a fit predicts for them.

use ndarray::{Array2, Zip};
use serde_json::json;

use crate::support::data::{self, uniform};
use crate::support::{Server, changed, number, warns};

/// With about this share of the cells set to `blank`.
fn thinned(v: &Array2<f64>, share: f64, blank: f64, seed: u64) -> Array2<f64> {
    let draws = uniform(v.nrows(), v.ncols(), seed);
    Zip::from(v).and(&draws).map_collect(|&value, &draw| if draw < share { blank } else { value })
}

#[test]
fn zeros_can_stand_for_missing_cells() {
    let server = Server::start();
    let v = (uniform(30, 2, 1) + 0.1).dot(&(uniform(2, 25, 2) + 0.1));
    let zeroed = thinned(&v, 0.4, 0.0, 3);
    let listed: Vec<_> = zeroed
        .indexed_iter()
        .map(|((i, j), &value)| (i, j, value))
        .filter(|cell| cell.2 > 0.0)
        .collect();
    // It need not be valid where the matrix has no number.
    let uncertainty = data::rows(&(&zeroed * 0.1));
    for file in [data::to_npy(&zeroed), data::matrix_market(30, 25, &listed).into_bytes()] {
        let request = json!({"matrix_id": server.upload(file), "rank": 2, "zeros": "missing"});
        for more in [
            json!({}),
            json!({"loss": "kl"}),
            json!({"loss": "itakura_saito"}),
            json!({"uncertainty": uncertainty}),
        ] {
            let job = server.succeed(&changed(&request, &more));
            assert!(data::norm(&(server.product(&job) - &v)) < 1e-4 * data::norm(&v), "{job}");
        }
    }
}

#[test]
fn a_sparse_matrix_stays_sparse_without_its_zeros() {
    let (server, size) = (Server::start(), 100_000);
    let entries: Vec<_> =
        (0..2 * size).map(|at| (at / 2, at * 7 % size, 1.0 + (at % 5) as f64)).collect();
    let id = server.upload(data::matrix_market(size, size, &entries));
    // Dense, it would take 80 GB and be refused.
    let job = server
        .succeed(&json!({"matrix_id": id, "rank": 2, "zeros": "missing", "max_iterations": 5}));
    assert!(number(&job, "relative_error") < 0.6, "{job}");
}

fn ratings(rows: usize, cols: usize, seed: u64) -> Array2<f64> {
    let liking =
        uniform(rows, 1, seed) + uniform(1, cols, seed + 1) + uniform(rows, cols, seed + 2);
    liking.mapv(|sum| (1.0 + 1.6 * sum).round().min(5.0))
}

fn largest(matrix: &Array2<f64>) -> f64 {
    matrix.fold(0.0, |max, &value| value.max(max))
}

#[test]
fn no_rating_is_predicted_at_twice_the_largest_or_else_the_job_warns() {
    let (server, mut warned) = (Server::start(), 0);
    for case in 0..240 {
        let (rows, cols, share) = (5 + case % 9, 4 + case % 7, 0.1 + 0.1 * (case % 6) as f64);
        let v = thinned(&ratings(rows, cols, 10 * case as u64), share, f64::NAN, !(case as u64));
        let loss = ["frobenius", "kl", "frobenius", "itakura_saito", "frobenius"][case % 5];
        let request = json!({"matrix": data::rows(&v), "rank": 1 + case % 4, "loss": loss});
        assert!(
            largest(&server.product(&server.succeed(&request))) <= 2.0 * largest(&v),
            "{request}"
        );
        if case % 5 == 0 {
            let plain = server.succeed(&changed(&request, &json!({"shrink": "none"})));
            let is_absurd = largest(&server.product(&plain)) > 2.0 * largest(&v);
            assert_eq!(warns(&plain, "predictions_out_of_range"), is_absurd, "{request}");
            warned += usize::from(is_absurd);
        }
    }
    assert!(warned >= 10, "{warned}");
}

#[test]
fn shrinking_has_no_units_and_fades_where_the_data_suffice() {
    let server = Server::start();
    let exact = uniform(60, 3, 1).mapv(|x| x * x).dot(&uniform(3, 40, 2));
    let noisy = &exact + uniform(60, 40, 3) * 0.3;
    let distance = |a: &Array2<f64>, b: &Array2<f64>| data::norm(&(a - b)) / data::norm(b);
    for loss in ["frobenius", "kl", "itakura_saito"] {
        let fitted = |v: &Array2<f64>, share, shrink| {
            let v = data::rows(&thinned(v, share, f64::NAN, 4));
            // At the default `tol`, two fits can end further apart than the shrinkage puts them.
            let request =
                json!({"matrix": v, "rank": 3, "loss": loss, "shrink": shrink, "tol": 1e-7});
            server.product(&server.succeed(&request))
        };
        assert!(distance(&fitted(&exact, 0.5, "auto"), &exact) < 1e-5, "{loss}");
        assert!(
            distance(&fitted(&noisy, 0.01, "auto"), &fitted(&noisy, 0.01, "none")) < 2e-3,
            "{loss}"
        );
        let (thin, rescaled) = (fitted(&noisy, 0.8, "auto"), fitted(&(&noisy * 1e9), 0.8, "auto"));
        assert!(
            distance(&(rescaled / 1e9), &thin) < 2e-3 && distance(&thin, &noisy) < 0.3,
            "{loss}"
        );
    }
}

#[test]
fn held_out_ratings_are_predicted_at_any_rank() {
    let Some(folder) = data::outside("truth") else { return };
    let [train, test] = ["train", "test"].map(|part| {
        let text = std::fs::read_to_string(folder.join(format!("ratings_{part}.csv"))).unwrap();
        let entry = |line: &str| {
            let cells: Vec<usize> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
            (cells[0] - 1, cells[1] - 1, cells[2] as f64)
        };
        text.lines().skip(1).map(entry).collect::<Vec<data::Entry>>()
    });
    let (rows, cols) =
        train.iter().chain(&test).fold((0, 0), |(m, n), &(i, j, _)| (m.max(i + 1), n.max(j + 1)));
    let server = Server::start();
    let id = server.upload(data::matrix_market(rows, cols, &train));
    for rank in [3, 10, 30] {
        let fitted = server
            .product(&server.succeed(&json!({"matrix_id": id, "rank": rank, "zeros": "missing"})));
        let squares: f64 =
            test.iter().map(|&(i, j, rating)| (fitted[[i, j]] - rating).powi(2)).sum();
        let error = (squares / test.len() as f64).sqrt();
        assert!(error <= 0.945, "rank {rank}: {error}");
    }
}
