//! Cells that do not count, and what a fit predicts for them.

use ndarray::{Array2, Zip};
use serde_json::json;

use crate::support::data::{self, uniform};
use crate::support::{Server, changed, number};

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
