//! Whether a job's inputs can be laid onto V by their labels, and their shapes once they are.

use std::collections::BTreeMap;

use super::cost::Inputs;
use super::error::{Code, Error};
use super::frame::{Frame, along, components_in_order};
use super::submission::Role;
use crate::factorize::{SIDES, other};
use crate::kernels::Side;
use crate::matrix::{Labels, alignment};
use crate::store::MatrixInfo;
use crate::warning::Warning;

/// Below this share of the shorter list, labels are shared by accident.
const LEAST_SHARED: f64 = 0.2;

pub(super) struct Laid {
    pub frame: Frame,
    /// With the shapes that the fit will see.
    pub inputs: Inputs,
    pub warnings: Vec<Warning>,
}

fn length(info: &mut MatrixInfo, axis: Side) -> &mut usize {
    axis.of((&mut info.rows, &mut info.cols))
}

fn name_of(axis: Side) -> &'static str {
    axis.of(("row", "column"))
}

/// `labels` has every input's. `rank` is the one that is asked for.
pub(super) fn lay(
    inputs: &Inputs,
    labels: &BTreeMap<Role, Labels>,
    rank: Option<usize>,
) -> Result<Laid, Error> {
    let (v, fixed) = (&labels[&Role::Matrix], labels.iter().find(|(role, _)| role.is_fixed()));
    let frame = Frame::new(v, fixed.and_then(|(role, labels)| Some((role.side()?, labels))));
    let (mut laid, mut uploaded, mut warnings, mut names) =
        (inputs.clone(), inputs[&Role::Matrix].clone(), Vec::new(), None);
    for (&role, info) in &mut laid {
        let own = &labels[&role];
        for axis in SIDES.into_iter().filter(|&axis| role.side() != Some(other(axis))) {
            let (wanted, found, all) =
                (along(&frame.labels, axis), along(own, axis), *length(&mut uploaded, axis));
            let (kept, is_labelled) =
                (wanted.map_or(all, <[String]>::len), wanted.and(found).is_some());
            if role.is_fixed() && is_labelled {
                let parts = *length(info, other(axis));
                warnings.extend(check_shared(role, axis, [kept, all, *length(info, axis), parts])?);
            } else if *length(info, axis) == all || (role.is_mask() && is_labelled) {
                warnings.extend(check_labels(role, axis, wanted, found)?);
            } else if kept < all {
                return Err(Code::ShapeMismatch.because(format!(
                    "`{role}` has {} {}s, and the matrix {all}",
                    length(info, axis),
                    name_of(axis)
                )));
            } else {
                continue;
            }
            *length(info, axis) = kept;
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
    Ok(Laid { frame, inputs: laid, warnings })
}

/// Whether so many labels, which lists of these lengths share, mean anything.
pub(super) fn are_enough(shared: usize, [first, second]: [usize; 2]) -> bool {
    shared >= 2 && shared as f64 >= LEAST_SHARED * first.min(second) as f64
}

/// The counts are of the features that are shared, V's and the fixed factor's, and of its parts.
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

/// A factor must have V's labels in some order. Weights may have others, such as `Zn_unc`.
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
