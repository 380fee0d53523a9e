//! Checks that a job's inputs can be aligned with V by their labels, and works out their shapes
//! after that.

use std::collections::BTreeMap;

use crate::factorize::Role;
use crate::factorize::{SIDES, other};
use crate::jobs::axes::{Axes, along, components_in_order};
use crate::jobs::error::{Code, Error};
use crate::jobs::submission::Inputs;
use crate::kernels::Side;
use crate::matrix::{Labels, alignment};
use crate::prepare::Statistics;
use crate::store::MatrixInfo;
use crate::warning::Warning;

/// Two lists of labels must have this share of the shorter one in common. Any less is taken for a
/// coincidence.
const LEAST_SHARED: f64 = 0.2;

pub(in crate::jobs) struct AlignedInputs {
    pub axes: Axes,
    /// The inputs' descriptions, with the shapes that the fit will see.
    pub inputs: Inputs,
    pub warnings: Vec<Warning>,
}

fn length(info: &mut MatrixInfo, axis: Side) -> &mut usize {
    axis.of((&mut info.rows, &mut info.cols))
}

fn name_of(axis: Side) -> &'static str {
    axis.of(("row", "column"))
}

/// Aligns the inputs with V. `labels` must have an entry for every input. `statistics` come with
/// the axis that holds the features, and `rank` is the requested rank, if a single one was given.
pub(in crate::jobs) fn align_inputs(
    inputs: &Inputs,
    labels: &BTreeMap<Role, Labels>,
    statistics: Option<(Side, &Statistics)>,
    rank: Option<usize>,
) -> Result<AlignedInputs, Error> {
    let (v, fixed) = (&labels[&Role::Matrix], labels.iter().find(|(role, _)| role.is_fixed()));
    let (mut aligned, mut warnings, mut names) = (inputs.clone(), Vec::new(), None);
    aligned.remove(&Role::Statistics);
    let uploaded = (inputs[&Role::Matrix].rows, inputs[&Role::Matrix].cols);
    let chosen = statistics
        .map(|(axis, statistics)| chosen_lines(statistics, axis, v, axis.of(uploaded)))
        .transpose()?;
    let axes = Axes::new(
        v,
        statistics
            .zip(chosen.as_deref())
            .map(|((axis, _), lines)| (axis, lines, axis.of(uploaded))),
        fixed.and_then(|(role, labels)| Some((role.side()?, labels))),
    );
    let wanted_by_top = |axis| {
        let (features, kept) = statistics.filter(|(of, _)| *of == axis)?.1.counts();
        (kept < features).then_some(kept)
    };
    for (&role, info) in &mut aligned {
        let own = &labels[&role];
        for axis in SIDES.into_iter().filter(|&axis| role.side() != Some(other(axis))) {
            let counts =
                Counts { uploaded: axis.of(uploaded), by_top_features: wanted_by_top(axis) };
            warnings.extend(align_axis(&axes, axis, counts, role, info, along(own, axis))?);
        }
        let Some(across) = role.side().filter(|_| role.is_fixed() || role.is_mask()).map(other)
        else {
            continue;
        };
        let order = components_in_order(names, along(own, across), rank).map_err(|name| {
            Code::LabelMismatch.because(format!("`{role}` has no component {name:?}; name its components as those of the other factors, or not at all"))
        })?;
        *length(info, across) = order.map_or(*length(info, across), |order| order.len());
        names = names.or(along(own, across));
    }
    warnings.dedup_by(|later, first| later.code == first.code);
    Ok(AlignedInputs { axes, inputs: aligned, warnings })
}

/// The numbers of V's lines along one axis.
struct Counts {
    uploaded: usize,
    /// How many `top_features` asks for, if it leaves any out.
    by_top_features: Option<usize>,
}

/// Checks the labels that were `found` along one axis of an input, and sets that axis in `info` to
/// the length that the fit will see. Some wrong lengths are left for the check of shapes to refuse.
fn align_axis(
    axes: &Axes,
    axis: Side,
    counts: Counts,
    role: Role,
    info: &mut MatrixInfo,
    found: Option<&[String]>,
) -> Result<Option<Warning>, Error> {
    let Counts { uploaded: all, by_top_features } = counts;
    let (wanted, own) = (along(&axes.labels, axis), *length(info, axis));
    let (kept, is_labelled) =
        (axes.kept[axis].as_ref().map_or(all, Vec::len), wanted.and(found).is_some());
    let has_only_kept_features = role.side().is_some() && by_top_features.is_some() && own == kept;
    let warning = if role.is_fixed() && is_labelled {
        // A fixed factor need not have the features that `top_features` leaves out.
        match by_top_features == Some(kept) && own == kept {
            true => None,
            false => check_shared(role, axis, [kept, all, own, *length(info, other(axis))])?,
        }
    } else if own == all || (role.is_mask() && is_labelled) || has_only_kept_features {
        if axes.matches_by_position(axis, found) {
            None
        } else {
            check_labels(role, axis, wanted, found)?
        }
    } else if kept < all {
        return Err(Code::ShapeMismatch
            .because(format!("`{role}` has {own} {}s, and the matrix {all}", name_of(axis))));
    } else {
        return Ok(None);
    };
    *length(info, axis) = kept;
    Ok(warning)
}

/// The positions of the features that the `statistics` keep, among the `count` features of V.
fn chosen_lines(
    statistics: &Statistics,
    axis: Side,
    v: &Labels,
    count: usize,
) -> Result<Vec<usize>, Error> {
    let ((features, kept), line) = (statistics.counts(), name_of(axis));
    let multipliers = statistics.multipliers_for(along(v, axis), count).ok_or_else(|| {
        Code::ShapeMismatch.because(format!(
            "the matrix has {count} {line}s, and the one that it is to be prepared like had {features}; send all of those, as they were uploaded"
        ))
    })?;
    let chosen = Vec::from_iter((0..count).filter(|&at| multipliers[at].is_some()));
    if chosen.len() < kept.max(1) && !are_enough(chosen.len(), [count, kept]) {
        return Err(Code::LabelMismatch.because(format!(
            "the matrix's {line}s have the labels of only {} of the {kept} features that it is to be prepared with. Check that they name things alike, and that it is not transposed.",
            chosen.len()
        )));
    }
    Ok(chosen)
}

/// Whether two lists of labels, of these lengths, have enough in common for that to be no
/// coincidence.
pub(in crate::jobs) fn are_enough(shared: usize, [first, second]: [usize; 2]) -> bool {
    shared >= 2 && shared as f64 >= LEAST_SHARED * first.min(second) as f64
}

/// Warns if V and the fixed factor do not have the same features, and refuses if they share too
/// few. The counts are of the shared features, V's features, the factor's features, and its parts.
fn check_shared(
    role: Role,
    axis: Side,
    [shared, of_v, of_fixed, parts]: [usize; 4],
) -> Result<Option<Warning>, Error> {
    if shared == of_v && shared == of_fixed {
        return Ok(None);
    }
    let counts = format!(
        "the matrix has {of_v} {}s and `{role}` has {of_fixed}, and they share the labels of {shared}",
        name_of(axis)
    );
    if shared < parts || !are_enough(shared, [of_v, of_fixed]) {
        return Err(Code::LabelMismatch.because(format!(
            "{counts}, too few to tell {parts} parts apart. Check that they name things alike, and that neither is transposed; or send one without labels."
        )));
    }
    Ok(Some(Warning::new(
        "features_differ",
        format!(
            "{counts}; the fit and its factors are of only those. A label that repeats is not shared."
        ),
    )))
}

/// A factor must have V's labels, in any order. Weights and uncertainties may have other labels,
/// such as `Zn_unc` for `Zn`, and are then matched by position with a warning.
fn check_labels(
    role: Role,
    axis: Side,
    wanted: Option<&[String]>,
    found: Option<&[String]>,
) -> Result<Option<Warning>, Error> {
    let Some(label) = alignment(wanted, found).err().filter(|_| role != Role::Matrix) else {
        return Ok(None);
    };
    let mismatch = format!(
        "the {} labels of `{role}` cannot be aligned with the matrix's: {label:?} is not in each exactly once",
        name_of(axis)
    );
    match role.side() {
        None => Ok(Some(Warning::new(
            "labels_differ",
            format!("{mismatch}. They were matched by position."),
        ))),
        Some(_) => Err(Code::LabelMismatch.because(format!(
            "{mismatch}. Give them the same labels, or send one without labels."
        ))),
    }
}
