//! The steps of a study, each on a case whose answer is known.

use ndarray::{Array2, array};

use super::bootstrap::{quantile_of, resample};
use super::consensus::Consensus;
use super::holdout::HeldOut;
use super::parts::Parts;
use super::survey::{FactorSummary, RankSurvey, Start};
use crate::factorize::tests::{Recorder, fit, resolved};
use crate::factorize::{
    Cells, FitResult, Given, Loss, Observations, Product, Reliability, Request, factorize,
};
use crate::matrix::Matrix;
use crate::testing::{dense, sparse, uniform};

/// A start with this W, in which each column belongs to one component alone.
fn start(restart: usize, w: &Array2<f64>, assignments: &[usize]) -> Start {
    let h = Array2::from_shape_fn((w.ncols(), assignments.len()), |(k, j)| {
        f64::from(assignments[j] == k)
    });
    let result = FitResult { rank: w.ncols(), ..fit(&array![[1.0]], &Request::at_rank(1)).result };
    let score = 1.0 + restart as f64;
    let summary = FactorSummary::new(crate::factorize::Pair { w: dense(w), h: dense(&h) });
    Start { restart, result: FitResult { objective: score, ..result }, score, summary }
}

#[test]
fn the_measures_match_a_worked_example() {
    let (w, turned) = (Array2::eye(2), array![[0.0, 0.8], [1.0, 0.6]]);
    let starts = [
        start(0, &w, &[0, 0, 1, 1]),
        start(1, &w, &[0, 0, 1, 1]),
        start(2, &turned, &[1, 0, 0, 0]),
    ];
    let survey = RankSurvey::new(&starts, Some((0.2, 0.0)), 0).unwrap();
    assert_eq!((survey.clusters, survey.holdout_error), (vec![1, 1, 2, 2], Some(0.2)));
    assert_eq!(
        (survey.restarts.best, survey.restarts.objective.median, survey.restarts.near_best),
        (0, 2.0, 1)
    );
    // The distances are 1/3, 1, 1, 2/3, 2/3 and 0; the tree puts the middle four at 5/6.
    let (cophenetic, dispersion) =
        ((35.0_f64 / 41.0).sqrt(), (4.0 + 2.0 * (3.0 + 3.0 / 9.0)) / 16.0);
    // Of the six components, two have a = 0.1 and b = 1, one a = 0.2 and b = 0.4, three a = 0.
    let silhouette = (2.0 * 0.9 + 0.5 + 3.0) / 6.0;
    for (found, expected) in [
        (survey.cophenetic, cophenetic),
        (survey.dispersion, dispersion),
        (survey.silhouette, silhouette),
    ] {
        assert!((found.unwrap() - expected).abs() < 1e-6, "{found:?} for {expected}");
    }
}

#[test]
fn columns_outside_the_sample_get_their_cluster_too() {
    let planted: Vec<usize> = (0..50_000).map(|j| j * j % 7 % 3).collect();
    let renamed: Vec<usize> = planted.iter().map(|k| (k + 1) % 3).collect();
    let starts = [start(0, &Array2::eye(3), &planted), start(1, &Array2::eye(3), &renamed)];
    let survey = RankSurvey::new(&starts, None, 0).unwrap();
    assert!(
        survey
            .clusters
            .iter()
            .zip(planted)
            .all(|(&found, planted)| usize::from(found) == planted + 1)
    );
    assert_eq!((survey.dispersion, survey.consensus.len()), (Some(1.0), 64));
}

#[test]
fn held_out_cells_are_hidden_from_the_fit() {
    // Pure noise cannot be predicted, however closely the other cells are fitted.
    let noise = uniform(60, 50, 1).mapv(|x| (x - 0.3).max(0.0));
    let listed = Some(Reliability::Weights(sparse(&uniform(60, 50, 2))));
    for (v, weights) in
        [(Matrix::Dense(dense(&noise)), None), (sparse(&noise), None), (sparse(&noise), listed)]
    {
        let all = Observations::new(v, weights, Loss::Frobenius);
        let held_out = HeldOut::draw(&Cells::of(&all), Loss::Frobenius, 5).unwrap();
        let rest = held_out.hidden_from(&all, Loss::Frobenius);
        let request = resolved(
            &rest,
            &Given::default(),
            &Request { max_iterations: 50, ..Request::at_rank(15) },
        )
        .unwrap();
        let fit =
            factorize(&rest, &Given::default(), &request, None, &Recorder::default()).unwrap();
        let product = Product::new(&fit.w, &fit.h, 0.0);
        let squares = |times: f64| {
            held_out
                .predicted(&product)
                .map(|(cell, y)| (cell.value - times * y).powi(2))
                .sum::<f64>()
        };
        let errors = [fit.result.relative_error, (squares(1.0) / squares(0.0)).sqrt()];
        assert!(errors[0] < 0.55 && errors[1] > 0.7, "{errors:?}");
    }
}

#[test]
fn of_a_very_sparse_matrix_a_tenth_of_the_nonzeros_is_held_out() {
    let entries = (0..250_000).map(|at| (at / 5, at * 7919 % 50_000, 1.0));
    let v = Matrix::Sparse(crate::matrix::Sparse::from_entries((50_000, 50_000), entries));
    let all = Observations::new(v, None, Loss::Kl);
    let held = HeldOut::draw(&Cells::of(&all), Loss::Kl, 0).unwrap().cells;
    let nonzeros = held.iter().filter(|cell| cell.value > 0.0).count();
    let stood_for: f64 = held.iter().map(|cell| cell.times).sum();
    assert!(nonzeros.abs_diff(25_000) < 600 && held.len() < 300_000, "{nonzeros}");
    assert!((stood_for / 2.5e8 - 1.0).abs() < 0.01, "{stood_for}");
}

#[test]
fn a_consensus_follows_the_majority_even_if_the_first_start_strays() {
    let truth = uniform(3, 40, 1).mapv(|x| x.powi(6));
    let mut starts = Vec::from_iter((0..5).map(|start| {
        let noisy = &truth + &(uniform(3, 40, 10 + start as u64) * 0.01);
        noisy.select(ndarray::Axis(0), &[start % 3, (start + 1) % 3, (start + 2) % 3])
    }));
    starts[0].row_mut(2).assign(&uniform(1, 40, 2).row(0).mapv(|x| x.powi(6)));
    let Consensus { parts, stability } = Consensus::of(
        &Vec::from_iter(starts.into_iter().map(|rows| Parts::new(rows.t(), |_| 1.0))),
        &[],
    );
    let agreement = Parts::new(truth.t(), |_| 1.0).match_in(&parts, &[]).agreement;
    assert!(agreement.iter().all(|&agreement| agreement > 0.999), "{agreement:?}");
    assert!(stability[0] > 0.99 && (0.79..0.9).contains(&stability[2]), "{stability:?}");
}

#[test]
fn a_resample_keeps_neighbours_together_and_favours_no_sample() {
    let mut drawn = [0_u32; 10];
    for seed in 0..2000 {
        let samples = resample(10, 4, seed);
        assert!(
            samples.chunks(4).all(|block| block.windows(2).all(|two| two[1] == (two[0] + 1) % 10))
        );
        samples.into_iter().for_each(|sample| drawn[sample] += 1);
    }
    assert!(drawn.iter().all(|count| count.abs_diff(2000) < 150), "{drawn:?}");
}

#[test]
fn the_kth_of_n_replicates_is_the_quantile_k_over_n_plus_one() {
    let sorted = dense(&array![[1.0, 2.0, 4.0]]);
    let at = |share| quantile_of(&sorted, share, (1, 1)).get(0, 0);
    assert_eq!([0.0, 0.25, 0.5, 0.625, 1.0].map(at), [1.0, 1.0, 2.0, 3.0, 4.0]);
}
