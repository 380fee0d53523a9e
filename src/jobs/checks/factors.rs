//! Refuses fixed factors and masks that contradict each other, or make the loss infinite.

use crate::factorize::Role;
use crate::factorize::{Given, Pair, components_of, entry_of};
use crate::jobs::assembly::Factors;
use crate::jobs::axes::{Axes, along};
use crate::jobs::error::{Code, Error};
use crate::jobs::plan::Plan;
use crate::kernels::Side;
use crate::matrix::{Labelled, Matrix};

/// Whether [`check`] has anything to do.
pub(in crate::jobs) fn applies(plan: &Plan) -> bool {
    let held = plan.inputs.fixed().map(|(side, _)| side);
    let mut masks = plan.inputs.factors().filter(|(role, _)| role.is_mask());
    (needs_every_cell_fitted(plan) && (held.is_some() || plan.has_masks()))
        || masks.any(|(role, _)| role.side() == held)
}

/// Whether the loss is infinite when W·H is zero at a positive cell. KL is not counted: there such
/// a cell adds only a large constant, and the rest of the loss can still be minimised.
fn needs_every_cell_fitted(plan: &Plan) -> bool {
    plan.fit.loss().degree() < 1.0
}

/// `factors` must be in the order of [`crate::jobs::InputIds::factors`], and `weights` as they were
/// uploaded.
pub(in crate::jobs) fn check(
    plan: &Plan,
    axes: &Axes,
    factors: Vec<(Role, Labelled)>,
    v: &Labelled,
    weights: Option<&(Role, Labelled)>,
) -> Result<(), Error> {
    let given = Factors::new(factors, axes, plan).given;
    check_mask_allows_known(&given, axes)?;
    if !needs_every_cell_fitted(plan) {
        return Ok(());
    }
    let weights = weights.filter(|(role, _)| *role == Role::Weights);
    let weights =
        weights.map(|(role, weights)| Axes::whole(&v.labels).aligned(*role, weights.clone()));
    let Some((row, col)) =
        unfittable(plan, axes, &given, v, weights.as_ref().map(|own| &own.matrix))
    else {
        return Ok(());
    };
    let causes = plan.inputs.factors().filter(|(role, _)| role.is_fixed() || role.is_mask());
    let causes = Vec::from_iter(causes.map(|(role, _)| format!("`{role}`"))).join(" and ");
    Err(Code::InvalidCell.because(format!(
        "matrix: {}: the zeros of {causes} leave no component to fit this cell, which makes the Itakura-Saito divergence, and any with β below 1, infinite; allow a component there, blank the cell or drop its line, or use loss=kl",
        v.place(row, col)
    )))
}

/// Refuses a mask that forbids an entry which the fixed factor holds at a nonzero value.
fn check_mask_allows_known(given: &Given, axes: &Axes) -> Result<(), Error> {
    let Some((side, parts)) = given.parts() else { return Ok(()) };
    let lines = 0..side.of((parts.rows, parts.cols));
    let mut entries =
        lines.flat_map(|line| (0..components_of(side, parts)).map(move |k| (k, line)));
    let is_barred = |&(k, line): &(usize, usize)| {
        entry_of(side, parts, k, line) != 0.0 && !given.pins.allows(side, k, line)
    };
    let Some((k, line)) = entries.find(is_barred) else { return Ok(()) };
    let (factor, what) = side.of((("w", "row"), ("h", "column")));
    let label =
        along(&axes.labels, side).map_or(String::new(), |all| format!(" ({:.40?})", all[line]));
    Err(Code::UnsupportedCombination.because(format!(
        "`allowed_{factor}` forbids component {} in the matrix's {what} {}{label}, where `fixed_{factor}` holds it at {:?}; allow it there, or make that entry 0",
        k + 1,
        axes.uploaded(side, line) + 1,
        entry_of(side, parts, k, line)
    )))
}

/// Finds the first positive cell that counts, but at which the masks and the fixed factor force W·H
/// to be zero.
fn unfittable(
    plan: &Plan,
    axes: &Axes,
    given: &Given,
    v: &Labelled,
    weights: Option<&Matrix>,
) -> Option<(usize, usize)> {
    let may_be_positive = |side: Side, k: usize, line: usize| {
        let held =
            given.parts().filter(|(of, parts)| *of == side && k < components_of(side, parts));
        given.pins.allows(side, k, line)
            && held.is_none_or(|(_, parts)| entry_of(side, parts, k, line) > 0.0)
    };
    let components = || 0..plan.study.lowest_rank();
    let is_fittable = |Pair { w: row, h: col }: Pair<usize>| {
        let (in_row, in_col) =
            (|k| may_be_positive(Side::W, k, row), |k| may_be_positive(Side::H, k, col));
        match plan.fit.theta() > 0.0 {
            // Smoothing lets any component of W meet any of H.
            true => components().any(in_row) && components().any(in_col),
            false => components().any(|k| in_row(k) && in_col(k)),
        }
    };
    let in_frame = |side: Side, line| {
        axes.kept[side].as_ref().map_or(Some(line), |kept| kept.binary_search(&line).ok())
    };
    let is_unfittable = |&(row, col, value): &(usize, usize, f64)| {
        let lines = in_frame(Side::W, row).zip(in_frame(Side::H, col));
        value > 0.0
            && lines.is_some_and(|(w, h)| !is_fittable(Pair { w, h }))
            && weights.is_none_or(|weights| weights.get(row, col) > 0.0)
    };
    v.matrix.entries().find(is_unfittable).map(|(row, col, _)| (row, col))
}
