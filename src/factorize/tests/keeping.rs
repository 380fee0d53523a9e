//! A fit serves its best iterate, even if the method has moved on to a worse one.

use super::streaming::{counts, fusable_forms};
use super::*;

#[test]
fn a_fit_that_is_cut_off_serves_its_best_iterate() {
    let v = counts();
    let (streamed, held): (Vec<_>, Vec<_>) = fusable_forms(&v).take(2).unzip();
    for matrix in streamed.iter().chain(&held[..1]) {
        let v = if matrix.shape() == v.dim() { v.clone() } else { v.t().to_owned() };
        let cut_off = |max_iterations| {
            let request =
                Request { init: Init::Random, tol: 0.0, max_iterations, ..Request::at_rank(6) };
            fit_matrix(matrix, &Given::default(), &request)
        };
        let errors = Vec::from_iter(cut_off(80).trace[..80].iter().map(|at| at.relative_error));
        let best = |last: usize| errors[..=last].iter().copied().fold(1.0, f64::min);
        let rises = Vec::from_iter((1..79).filter(|&at| errors[at] > (1.0 + 1e-9) * best(at)));
        assert!(rises.len() > 1, "{errors:?}");
        for last in rises.into_iter().flat_map(|at| [at, at + 1]) {
            let (error, _) = measures(&v, &cut_off(last as u64), 0.0);
            assert!((error / best(last) - 1.0).abs() < 1e-11, "{last}: {error} {errors:?}");
        }
    }
}
