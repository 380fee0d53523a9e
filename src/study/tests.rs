//! The measures of a survey, on starts whose agreement is known.

use ndarray::{Array2, array};

use super::holdout::HeldOut;
use super::survey::{Digest, RankSurvey};
use crate::factorize::tests::{Recorder, fit, resolved};
use crate::factorize::{FitResult, Given, Loss, Observations, Reliability, Settings, factorize};
use crate::matrix::Matrix;
use crate::testing::{dense, sparse, uniform};

/// A start with this W, in which each column belongs to one component alone.
fn start(restart: usize, w: &Array2<f64>, leaders: &[usize]) -> Digest {
    let h = Array2::from_shape_fn((w.ncols(), leaders.len()), |(k, j)| f64::from(leaders[j] == k));
    let result = FitResult { rank: w.ncols(), ..fit(&array![[1.0]], &Settings::new(1)).result };
    Digest::new(
        restart,
        FitResult { objective: 1.0 + restart as f64, ..result },
        &dense(w),
        &dense(&h),
    )
}

#[test]
fn the_measures_match_a_worked_example() {
    let (w, turned) = (Array2::eye(2), array![[0.0, 0.8], [1.0, 0.6]]);
    let starts = [
        start(0, &w, &[0, 0, 1, 1]),
        start(1, &w, &[0, 0, 1, 1]),
        start(2, &turned, &[1, 0, 0, 0]),
    ];
    let survey = RankSurvey::new(&starts, &[0.3, 0.1, 0.2], 0).unwrap();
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
    let survey = RankSurvey::new(&starts, &[], 0).unwrap();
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
    // Noise has nothing to predict by, however closely it is fitted.
    let noise = uniform(60, 50, 1).mapv(|x| (x - 0.3).max(0.0));
    let listed = Some(Reliability::Weights(sparse(&uniform(60, 50, 2))));
    for (v, weights) in
        [(Matrix::Dense(dense(&noise)), None), (sparse(&noise), None), (sparse(&noise), listed)]
    {
        let (rest, held_out) =
            HeldOut::draw(&Observations::new(v, weights, Loss::Frobenius), 5, Loss::Frobenius)
                .unwrap();
        let settings = resolved(
            &rest,
            &Given::default(),
            &Settings { max_iterations: 50, ..Settings::new(15) },
        )
        .unwrap();
        let fit =
            factorize(&rest, &Given::default(), &settings, None, &Recorder::default()).unwrap();
        let errors = [fit.result.relative_error, held_out.error(&fit, 0.0)];
        assert!(errors[0] < 0.55 && errors[1] > 0.7, "{errors:?}");
    }
}
