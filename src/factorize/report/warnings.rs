//! Warnings about a start or a result that is valid but probably not what the user wants.

use super::out_of_range::WildPrediction;
use super::outcome::StopReason;
use crate::factorize::objective::Objective;
use crate::factorize::objective::{Given, SIDES, ScaledObservations};
use crate::factorize::solvers::are_parallel;
use crate::factorize::spec::{FitPlan, ModelKind, Shrink};
use crate::factorize::start::GivenFactors;
use crate::kernels::{Side, empty_lines, gram};
use crate::matrix::{Matrix, cell_place};
use crate::warning::Warning;

/// Negative cells are taken for noise if they hold at most this share of V's squares.
const MOSTLY_NOISE: f64 = 0.05;

pub fn identical_start(given: &GivenFactors) -> Option<Warning> {
    let grams: Vec<_> = SIDES.iter().filter_map(|&side| given[side].as_ref().map(gram)).collect();
    let rank = grams.first()?.nrows();
    let same = |a, b| grams.iter().all(|gram| are_parallel(gram, a, b, 1e-12));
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

/// Warns of the rows and of the columns in which no cell counts. `lines` holds their numbers.
pub fn unobserved(lines: (Vec<usize>, Vec<usize>)) -> impl Iterator<Item = Warning> {
    let axes = [("rows", "W", lines.0), ("columns", "H", lines.1)];
    axes.into_iter().filter_map(|(what, factor, lines)| {
        let names = list(lines.into_iter())?;
        let message = format!(
            "no cell counts in {what} {names}: all are missing or have no weight. \
             They are zero in {factor}."
        );
        Some(Warning::new(&format!("missing_{what}"), message))
    })
}

/// Warns of lines in which the fixed factor is zero although V is not. A divergence is infinite
/// there.
pub fn unfitted(given: &Given, objective: &Objective) -> Option<Warning> {
    let side = given.fixed?;
    let (rows, cols) = empty_lines(&Matrix::Dense(given.factor(side)?.clone()));
    let (what, lines) = if side == Side::W { ("rows", rows) } else { ("columns", cols) };
    let names = list(
        lines.into_iter().filter(|line| objective.empty_lines(side).binary_search(line).is_err()),
    )?;
    Some(Warning::new(
        "unfitted_cells",
        format!(
            "the fixed factor is zero in {what} {names}, where the matrix is not. Those cells do not affect the fit, and `objective` has a large finite term for each in place of infinity."
        ),
    ))
}

/// Warns of lines in which a mask allows no component although V is not zero.
pub fn masked_out(objective: &Objective) -> impl Iterator<Item = Warning> {
    let Objective { pinned, problem, .. } = objective;
    let masks = [(Side::W, "allowed_w", "rows"), (Side::H, "allowed_h", "columns")];
    masks.into_iter().filter_map(|(side, mask, what)| {
        let has_known_parts = problem.known.is_some_and(|(of, _)| of == side);
        let free = pinned.free[side].as_ref().filter(|_| !has_known_parts)?;
        let is_barred = |line: &usize| {
            (0..free.rows()).all(|k| free.get(k, *line) == 0.0)
                && objective.empty_lines(side).binary_search(line).is_err()
        };
        let names = list((0..free.cols()).filter(is_barred))?;
        let message = format!(
            "`{mask}` allows no component in {what} {names}, where the matrix is not zero; \
                they are fitted by zero"
        );
        Some(Warning::new("unfitted_cells", message))
    })
}

/// Warns if V's negative cells hold too much of its squares to be noise around zero. They are then
/// a signal that a nonnegative W·H cannot follow.
pub fn below_zero(scaled: &ScaledObservations, plan: &FitPlan) -> Option<Warning> {
    let v = scaled.v.matrix;
    if plan.model() != ModelKind::Nmf || !scaled.v.has_negatives {
        return None;
    }
    let (weighted, unit) =
        (scaled.weighted_v.as_ref().map_or(v, |weighted| weighted.matrix), scaled.v.unit);
    let energy = |(i, j, value): (usize, usize, f64)| (value / unit) * (weighted.get(i, j) / unit);
    let share =
        v.entries().filter(|entry| entry.2 < 0.0).map(energy).sum::<f64>() / scaled.moments[2];
    (share > MOSTLY_NOISE).then(|| {
        let message = format!("negative cells hold {:.0}% of the matrix's squares, and W·H cannot go below zero; if they are more than noise, use model=semi", 100.0 * share);
        Warning::new("negative_signal", message)
    })
}

/// `largest` is V's largest magnitude.
pub fn predictions_out_of_range(
    WildPrediction { row, col, prediction }: WildPrediction,
    largest: f64,
    plan: &FitPlan,
) -> Warning {
    let way_out = if plan.shrink() == Shrink::None {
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

/// Warns that only this side has a plain penalty, which the fit can escape by moving scale into the
/// other factor.
pub fn escapable(side: Side) -> Warning {
    let (own, partner) = side.first(("W", "H"));
    let message = format!(
        "only {own} is penalised, and shrinking it while {partner} grows takes that penalty away, so the result depends on the start and on when the fit ends; penalise both, or use penalty_form=invariant"
    );
    Warning::new("penalty_escapes", message)
}

pub fn estimated() -> Warning {
    let message = "the fit was stopped before its factors had been measured; the errors and `objective` are estimates from a sample of the cells, and `projected_gradient_norm` is not known";
    Warning::new("measures_estimated", message)
}

pub fn unconverged(reason: StopReason, plan: &FitPlan) -> Option<Warning> {
    match (reason, plan.target_error()) {
        (StopReason::MaxIterations | StopReason::MaxSeconds, _) if plan.tol() > 0.0 => {
            let message = format!("the fit reached {reason} before it converged; raise that limit");
            Some(Warning::new("not_converged", message))
        }
        (StopReason::Stalled, _) => Some(Warning::new(
            "not_converged",
            format!(
                "solver={} has stopped gaining, short of the end; leave `solver` and `precision` at auto",
                plan.solver()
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

/// Joins up to ten indices for a message, counted from 1 as users count. `None` if there are none.
pub fn list(indices: impl Iterator<Item = usize>) -> Option<String> {
    let mut names: Vec<String> = indices.take(11).map(|k| (k + 1).to_string()).collect();
    if let Some(eleventh) = names.get_mut(10) {
        *eleventh = "…".into();
    }
    (!names.is_empty()).then(|| names.join(", "))
}
