//! The rows and the columns that a job is of, and its other inputs laid onto them by their labels.
//!
//! They are V's, except that against a fixed factor only the features that both have are kept.

use super::submission::Role;
use crate::factorize::{Pair, Reliability, other};
use crate::kernels::Side;
use crate::matrix::{Labelled, Labels, alignment, shared_labels};

/// For V's rows (`w`) and its columns (`h`).
pub struct Frame {
    pub labels: Labels,
    /// The lines of the uploaded V. `None` if all are kept.
    pub kept: Pair<Option<Vec<usize>>>,
}

/// The labels of the rows (`Side::W`) or of the columns. Those of a factor's other axis name its
/// components.
pub fn along(labels: &Labels, axis: Side) -> Option<&[String]> {
    axis.of((&labels.rows, &labels.cols)).as_deref()
}

impl Frame {
    pub fn new(v: &Labels, fixed: Option<(Side, &Labels)>) -> Self {
        let kept = Pair::from_fn(|axis| {
            let (own, theirs) =
                (along(v, axis)?, along(fixed.filter(|(side, _)| *side == axis)?.1, axis)?);
            let shared = Vec::from_iter(shared_labels(own, theirs).into_iter().map(|(at, _)| at));
            (shared.len() < own.len()).then_some(shared)
        });
        let labels = |axis| {
            let own = along(v, axis)?;
            Some(kept[axis].as_ref().map_or_else(
                || own.to_vec(),
                |kept| kept.iter().map(|&at| own[at].clone()).collect(),
            ))
        };
        Self { labels: Labels { rows: labels(Side::W), cols: labels(Side::H) }, kept }
    }

    pub fn cut(&self, v: Labelled) -> Labelled {
        v.reordered(self.kept.w.clone(), self.kept.h.clone())
    }

    /// By its labels where it has the frame's, and else by position.
    pub fn aligned(&self, role: Role, input: Labelled) -> Labelled {
        let Pair { w: rows, h: cols } = Pair::from_fn(|axis| {
            if role.side() == Some(other(axis)) {
                return None;
            }
            let found = along(&input.labels, axis);
            match alignment(along(&self.labels, axis), found) {
                Ok(order) if found.is_some() => order,
                _ => self.kept[axis].clone(),
            }
        });
        input.reordered(rows, cols)
    }

    /// The weights or the uncertainties, as `role` says.
    pub fn reliability(&self, role: Role, input: Labelled) -> Reliability {
        match (role, self.aligned(role, input).matrix) {
            (Role::Weights, weights) => Reliability::Weights(weights),
            (_, uncertainty) => Reliability::Uncertainty(uncertainty),
        }
    }
}

/// The components of a mask, with those that have `names` first and in that order. Its others
/// follow only if it has a component for each of `rank`. The error is a name that it lacks.
pub fn components_in_order<'a>(
    names: Option<&'a [String]>,
    own: Option<&'a [String]>,
    rank: Option<usize>,
) -> Result<Option<Vec<usize>>, &'a str> {
    let (Some(mut order), Some(own)) = (alignment(names, own)?, own) else { return Ok(None) };
    if rank == Some(own.len()) {
        order.extend(Vec::from_iter((0..own.len()).filter(|at| !order.contains(at))));
    }
    Ok(Some(order))
}
