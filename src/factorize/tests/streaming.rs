//! A streamed V gives the fit that it gives in memory.

use super::*;
use crate::factorize::spec::{L1, PenaltyForm};
use crate::kernels::{Cores, Instructions, Side};
use crate::testing::{assert_close, skewed, sparse, streamed, uniform};

pub fn counts() -> Array2<f64> {
    let mut v = (skewed(150, 4, 1).dot(&skewed(4, 70, 2)) * uniform(150, 70, 3) * 3.0).floor();
    v.row_mut(40).fill(0.0);
    v.column_mut(9).fill(0.0);
    v
}

/// Pairs of a streamed matrix and the same matrix in memory, for which the fused pass can be used
/// because the blocks hold whole chunks. They are V in blocks of rows and its transpose in blocks
/// of columns, both dense and sparse.
pub fn fusable_forms(v: &Array2<f64>) -> impl Iterator<Item = (Matrix, Matrix)> {
    let both = |held: Matrix| {
        [(true, held.clone()), (false, held.transposed())]
            .map(|(by_rows, held)| (streamed(&held, by_rows), held))
    };
    [Matrix::Dense(dense(v)), sparse(v)].into_iter().flat_map(both)
}

/// Requests for each loss that can be streamed, without a penalty and with each form of one. All
/// stop after exactly this many iterations.
pub fn cut_off(max_iterations: u64) -> impl Iterator<Item = Request> {
    losses_in_blocks().flat_map(move |loss| {
        let plain = under(loss, Request { max_iterations, tol: 0.0, ..Request::at_rank(4) });
        let plain = Request { init: Init::Random, ..plain };
        let (l1_w, l1_h) = (L1::Given(0.01), L1::Given(0.02));
        let penalised = Request { l1_w, l1_h, l2_h: 0.01, ..plain.clone() };
        [plain, Request { penalty_form: PenaltyForm::Plain, ..penalised.clone() }, penalised]
    })
}

#[track_caller]
pub fn assert_same_trace(found: &[TracePoint], expected: &[TracePoint]) {
    let measures = |at: &TracePoint| {
        let (gradient, inner) = (at.projected_gradient_norm, at.inner_iterations as f64);
        let TracePoint { objective, penalty, relative_error, .. } = *at;
        [objective, penalty, relative_error, gradient, inner, at.sparseness_w, at.sparseness_h]
    };
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        let agree = |(a, b): (f64, f64)| (a - b).abs() <= 1e-7 * b.max(1.0);
        assert!(
            measures(found).into_iter().zip(measures(expected)).all(agree),
            "{found:?}\n{expected:?}"
        );
    }
}

#[test]
fn an_iteration_reads_each_block_once_and_ends_where_it_would_in_memory() {
    let mut all_rises = 0;
    for (short, long) in cut_off(5).zip(cut_off(30)) {
        for (streamed, held) in fusable_forms(&counts()) {
            let Matrix::Streamed(blocks) = &streamed else { unreachable!() };
            let [(fewer, _), (more, found)] = [&short, &long].map(|request| {
                let before = blocks.reads();
                let found = fit_matrix(&streamed, &Given::default(), request);
                ((blocks.reads() - before) / blocks.index().len(), found)
            });
            assert_same_trace(&found.trace, &fit_matrix(&held, &Given::default(), &long).trace);
            // Under a divergence, a rise of the objective discards the update of W that the fused
            // pass has precomputed, which costs a second reading.
            let minimised = Vec::from_iter(found.trace.iter().map(|at| at.objective + at.penalty));
            let rises = minimised[4..30].windows(2).filter(|pair| pair[1] > pair[0]).count();
            let repeats = if long.loss != Loss::Frobenius && blocks.by_rows { rises } else { 0 };
            assert!(blocks.index().len() > 1);
            assert_eq!(more - fewer, 25 + repeats, "{long:?}");
            all_rises += repeats;
        }
    }
    assert!(all_rises > 0);
}

/// Pairs of a streamed matrix and the same matrix in memory: dense and sparse, each in blocks of
/// rows and in blocks of columns.
pub fn forms(v: &Array2<f64>) -> impl Iterator<Item = (Matrix, Matrix)> {
    let both = |held: Matrix| [true, false].map(|by_rows| (streamed(&held, by_rows), held.clone()));
    [Matrix::Dense(dense(v)), sparse(v)].into_iter().flat_map(both)
}

#[test]
fn every_loss_penalty_and_projection_takes_the_same_steps() {
    let projection =
        Given { h: Some(dense(&skewed(4, 70, 2))), fixed: Some(Side::H), ..Given::default() };
    for loss in losses_in_blocks() {
        // So small a matrix is polished at the end.
        let plain = under(loss, Request::at_rank(4));
        for (given, request) in [
            (&Given::default(), plain.clone()),
            (&Given::default(), Request { l1_w: L1::Given(0.01), l2_h: 0.01, ..plain.clone() }),
            (&projection, plain),
        ] {
            for (streamed, held) in forms(&counts()) {
                let [found, expected] = [streamed, held].map(|v| fit_matrix(&v, given, &request));
                assert!(
                    (found.result.objective / expected.result.objective - 1.0).abs() < 1e-8,
                    "{loss}"
                );
                assert_close(&found.w, &expected.w, 1e-4);
                assert_eq!(found.warnings, expected.warnings);
            }
        }
    }
}

#[test]
fn a_dispersion_is_learned_from_blocks() {
    let request = Request { loss: Loss::NegativeBinomial, ..Request::at_rank(2) };
    for (streamed, held) in forms(&counts()) {
        let [found, expected] =
            [streamed, held].map(|v| fit_matrix(&v, &Given::default(), &request).result);
        assert!((found.dispersion.unwrap() / expected.dispersion.unwrap() - 1.0).abs() < 1e-6);
    }
}

#[test]
fn an_exact_fit_is_reached_from_a_start_with_a_dead_component() {
    let (w, h) = (skewed(90, 3, 1).floor(), skewed(3, 50, 2).floor());
    let mut start = h.clone();
    start.row_mut(1).fill(0.0);
    let given = Given {
        w: Some(dense(&(&w * &ndarray::array![1.0, 0.0, 1.0]))),
        h: Some(dense(&start)),
        ..Given::default()
    };
    for (streamed, _) in forms(&w.dot(&h)) {
        let found = fit_matrix(&streamed, &given, &Request::at_rank(3));
        let error = norm(&(found.w.dot(&found.h) - w.dot(&h))) / norm(&w.dot(&h));
        assert!(error < 1e-6 && (found.result.relative_error - error).abs() < 1e-12, "{error:e}");
    }
}

#[test]
fn the_threads_make_no_difference() {
    let request = Request { precision: Precision::F32, max_iterations: 5, ..Request::at_rank(20) };
    for (streamed, _) in forms(&counts()) {
        let on = |threads| {
            Cores::new(threads, Instructions::best())
                .run(|| fit_matrix(&streamed, &Given::default(), &request).w)
        };
        assert_eq!(on(1), on(3));
    }
}
