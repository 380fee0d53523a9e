//! Warnings about a start or a result that is valid but probably not what the user wants.

use ndarray::Array2;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::outcome::StopReason;
use super::overreach::Overreach;
use crate::factorize::problem::{Given, Pair, SIDES, Smoothing};
use crate::factorize::settings::{Settings, Shrink};
use crate::factorize::solvers::{idle, parallel};
use crate::factorize::start::{Partial, randomized_svd};
use crate::kernels::{Operand, Scaled, Side, gram, symmetric_eigen, symmetric_eigenvalues};
use crate::matrix::{Matrix, cell_place};
use crate::warning::Warning;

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

/// `relative_error` is given if V's singular values bound it: for plain, nonnegative data.
pub fn redundant_components(
    v: &Scaled,
    gram: &Pair<Array2<f64>>,
    settings: &Settings,
    relative_error: Option<f64>,
) -> Option<Warning> {
    let (rank, smoothing) = (settings.rank, Smoothing(settings.theta));
    let emptied = (0..rank).filter(|&k| gram.w[[k, k]] * gram.h[[k, k]] == 0.0);
    if let Some(names) = list(emptied).filter(|_| settings.is_penalised()) {
        return Some(Warning::new(
            "empty_components",
            format!("the penalty has emptied components {names} of {rank}; lower it, or the rank"),
        ));
    }
    // Smoothing mixes the components, so that none can be judged alone.
    let idle = if smoothing.0 == 0.0 { idle(gram, 1e-13) } else { Vec::new() };
    // A nonnegative matrix of rank one or two has a nonnegative factorization of that rank
    // (Cohen and Rothblum 1993). From three on it may need more components than its rank.
    let low = product_rank(gram, smoothing).filter(|&low| (1..rank.min(3)).contains(&low));
    let low = low.and_then(|low| rank_that_fits(v, relative_error?).filter(|&fits| fits <= low));
    let enough = (rank - idle.len()).min(low.unwrap_or(rank));
    let which = list(idle.iter().map(|idle| idle.component))
        .map_or(String::new(), |names| format!(" ({names})"));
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

/// The number of singular values of W·S·H that are not small beside the first.
fn product_rank(gram: &Pair<Array2<f64>>, smoothing: Smoothing) -> Option<usize> {
    let (values, vectors) = symmetric_eigen(&gram.w)?;
    let root = vectors * values.mapv(|value| value.max(0.0).sqrt());
    let squares = symmetric_eigenvalues(&root.t().dot(&smoothing.both_sides(&gram.h)).dot(&root))?;
    let small = 1e-4 * squares.last()?;
    Some(squares.iter().filter(|&&square| square > small).count())
}

/// One or two, if V's truncated SVD of that rank is as close as this error, or exact.
fn rank_that_fits(v: &Scaled, relative_error: f64) -> Option<usize> {
    let values =
        randomized_svd(&Operand::<f64>::streamed(v), 2, &mut Pcg64Mcg::seed_from_u64(0)).values;
    (1..=2).find(|&rank| {
        let captured: f64 = values[..rank].iter().map(|value| value * value).sum();
        1.0 - captured / v.norm_squared <= relative_error.powi(2).max(1e-14)
    })
}

/// `lines` are the rows, and the columns, in which no cell counts.
pub fn unobserved(lines: (Vec<usize>, Vec<usize>)) -> impl Iterator<Item = Warning> {
    [("rows", "W", lines.0), ("columns", "H", lines.1)].into_iter().filter_map(|(what, factor, lines)| {
  let names = list(lines.into_iter())?;
  Some(Warning::new(&format!("missing_{what}"), format!("no cell counts in {what} {names}: all are missing or have no weight. They are zero in {factor}.")))
 })
}

/// Under a divergence. `empty` are the rows and the columns in which V has only zeros.
pub fn unfitted(given: &Given, empty: &Pair<Vec<usize>>) -> Option<Warning> {
    let side = given.fixed?;
    let (rows, cols) = Matrix::Dense(given.factor(side)?.clone()).empty_lines();
    let (what, lines) = if side == Side::W { ("rows", rows) } else { ("columns", cols) };
    let names = list(lines.into_iter().filter(|line| empty[side].binary_search(line).is_err()))?;
    Some(Warning::new(
        "unfitted_cells",
        format!(
            "the fixed factor is zero in {what} {names}, where the matrix is not. Those cells do not affect the fit, and `objective` has a large finite term for each in place of infinity."
        ),
    ))
}

/// `largest` is V's largest magnitude.
pub fn overreaching(
    Overreach { row, col, prediction }: Overreach,
    largest: f64,
    settings: &Settings,
) -> Warning {
    let way_out = if settings.shrink == Shrink::None {
        "use shrink=auto"
    } else {
        "trust such predictions little, or lower the rank"
    };
    Warning::new(
        "predictions_out_of_range",
        format!(
            "the fit predicts {:.3e} for the missing cell in {}, and no cell that counts exceeds {largest:.3e}; {way_out}",
            prediction * largest,
            cell_place(row, col)
        ),
    )
}

pub fn unconverged(reason: StopReason, settings: &Settings) -> Option<Warning> {
    match (reason, settings.target_error) {
        (StopReason::MaxIterations | StopReason::MaxSeconds, _) if settings.tol > 0.0 => {
            let message = format!("the fit reached {reason} before it converged; raise that limit");
            Some(Warning::new("not_converged", message))
        }
        (StopReason::Stalled, _) => Some(Warning::new(
            "not_converged",
            format!(
                "solver={} has stopped gaining, short of the end; leave `solver` and `precision` at auto",
                settings.solver
            ),
        )),
        (_, Some(target)) if reason.converged() && reason != StopReason::TargetError => {
            Some(Warning::new(
                "target_not_reached",
                format!(
                    "the fit converged above target_error={target}; try another seed or a higher rank"
                ),
            ))
        }
        _ => None,
    }
}

/// Numbers as users count them, from 1. `None` if there are none.
fn list(indices: impl Iterator<Item = usize>) -> Option<String> {
    let mut names: Vec<String> = indices.take(11).map(|k| (k + 1).to_string()).collect();
    if let Some(eleventh) = names.get_mut(10) {
        *eleventh = "…".into();
    }
    (!names.is_empty()).then(|| names.join(", "))
}
