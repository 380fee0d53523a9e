//! Warnings about a start or a result that is valid but probably not what the user wants.

use ndarray::Array2;

use super::Settings;
use super::init::Partial;
use super::outcome::StopReason;
use super::state::{Pair, SIDES, Smoothing};
use crate::kernels::{gram, symmetric_eigen};
use crate::warning::Warning;

/// Whether components `a` and `b` of a factor with this Gram matrix point the same way.
fn parallel(gram: &Array2<f64>, a: usize, b: usize, slack: f64) -> bool {
    gram[[a, b]] >= (1.0 - slack) * gram[[a, a]].sqrt() * gram[[b, b]].sqrt()
}

pub fn identical_start(given: &Partial) -> Option<Warning> {
    let grams: Vec<_> = SIDES.iter().filter_map(|&side| given[side].as_ref().map(gram)).collect();
    let rank = grams.first()?.nrows();
    let same = |a, b| grams.iter().all(|gram| parallel(gram, a, b, 1e-12));
    let repeated = (0..rank).filter(|&a| (0..rank).any(|b| a != b && same(a, b)));
    let names = list(repeated)?;
    Some(Warning::new(
        "identical_components",
        format!(
            "components {names} of the start are identical. Most methods keep them so, and then \
             fit a lower rank than was asked for. Give a start whose components differ, or none."
        ),
    ))
}

/// Components that are empty, or that could be merged into others without changing the fit.
pub fn idle_components(
    gram: &Pair<Array2<f64>>,
    smoothing: Smoothing,
    relative_error: f64,
) -> Option<Warning> {
    let rank = gram.w.nrows();
    let energy = |k: usize| gram.w[[k, k]] * gram.h[[k, k]];
    let total: f64 = (0..rank).map(energy).sum();
    let empty = |k| energy(k) <= 1e-20 * total;
    let mergeable = |a, b| !empty(b) && SIDES.iter().any(|&side| parallel(&gram[side], a, b, 1e-9));
    // Smoothing mixes the components, so that none can be judged alone.
    let judged = if smoothing.0 == 0.0 { rank } else { 0 };
    let idle: Vec<_> =
        (0..judged).filter(|&a| empty(a) || (0..a).any(|b| mergeable(a, b))).collect();
    // A nonnegative matrix of rank one or two has a nonnegative factorization of that rank
    // (Cohen and Rothblum 1993). From three on it may need more components than its rank.
    let product_rank = product_rank(gram, smoothing, relative_error).filter(|&found| found <= 2);
    let enough = (rank - idle.len()).min(product_rank.unwrap_or(rank));
    let which = list(idle.into_iter()).map_or(String::new(), |names| format!(" ({names})"));
    (enough < rank).then(|| {
        Warning::new(
            "redundant_components",
            format!(
                "{} of the {rank} components add nothing{which}: rank {} fits as well",
                rank - enough,
                enough.max(1)
            ),
        )
    })
}

/// The number of singular values of W·S·H that stand out from the error of the fit.
fn product_rank(gram: &Pair<Array2<f64>>, smoothing: Smoothing, error: f64) -> Option<usize> {
    let (values, vectors) = symmetric_eigen(&gram.w)?;
    let root = vectors * values.mapv(|value| value.max(0.0).sqrt());
    let (squares, _) = symmetric_eigen(&root.t().dot(&smoothing.both_sides(&gram.h)).dot(&root))?;
    let negligible = (10.0 * error).clamp(1e-7, 1e-3).powi(2) * squares.last()?;
    Some(squares.iter().filter(|&&square| square > negligible).count())
}

pub fn unconverged(reason: StopReason, settings: &Settings) -> Option<Warning> {
    match (reason, settings.target_error) {
        (StopReason::MaxIterations | StopReason::MaxSeconds, _) if settings.tol > 0.0 => {
            let message = format!("the fit reached {reason} before it converged; raise that limit");
            Some(Warning::new("not_converged", message))
        }
        (StopReason::Progress | StopReason::ProjectedGradient, Some(target)) => Some(Warning::new(
            "target_not_reached",
            format!(
                "the fit converged above target_error={target}; try another seed or a higher rank"
            ),
        )),
        _ => None,
    }
}

/// Component numbers as users count them, from 1. `None` if there are none.
fn list(components: impl Iterator<Item = usize>) -> Option<String> {
    let mut names: Vec<String> = components.take(11).map(|k| (k + 1).to_string()).collect();
    if let Some(eleventh) = names.get_mut(10) {
        *eleventh = "…".into();
    }
    (!names.is_empty()).then(|| names.join(", "))
}
