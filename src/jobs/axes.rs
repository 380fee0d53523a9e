//! The rows and the columns that a job is of, and its other inputs laid onto them by their labels.
//!
//! They are V's, without the features that `top_features` leaves out or that a fixed factor lacks.

use crate::factorize::Role;
use crate::factorize::{Pair, Reliability, other};
use crate::kernels::Side;
use crate::matrix::{Labelled, Labels, alignment, shared_labels};

/// For V's rows (`w`) and its columns (`h`).
pub struct Axes {
    pub labels: Labels,
    /// The lines of the uploaded V. `None` if all are kept.
    pub kept: Pair<Option<Vec<usize>>>,
}

/// The labels of the rows (`Side::W`) or of the columns. Those of a factor's other axis name its
/// components.
pub fn along(labels: &Labels, axis: Side) -> Option<&[String]> {
    axis.of((&labels.rows, &labels.cols)).as_deref()
}

impl Axes {
    /// With every line of V.
    pub fn whole(v: &Labels) -> Self {
        Self { labels: v.clone(), kept: Pair::default() }
    }

    /// `chosen` are the lines of one axis that the preparation keeps, ascending, of so many.
    pub fn new(
        v: &Labels,
        chosen: Option<(Side, &[usize], usize)>,
        fixed: Option<(Side, &Labels)>,
    ) -> Self {
        let mut axes = Self::whole(v);
        if let Some((axis, lines, count)) = chosen {
            axes.keep(axis, lines, count);
        }
        if let Some((axis, fixed)) = fixed
            && let Some((own, theirs)) = along(&axes.labels, axis).zip(along(fixed, axis))
        {
            let shared = Vec::from_iter(shared_labels(own, theirs).into_iter().map(|(at, _)| at));
            axes.keep(axis, &shared, own.len());
        }
        axes
    }

    /// Whether it leaves out any line of V.
    pub fn drops_lines(&self) -> bool {
        self.kept.w.is_some() || self.kept.h.is_some()
    }

    /// Only these `lines` of the `count` that it has so far.
    fn keep(&mut self, axis: Side, lines: &[usize], count: usize) {
        if lines.len() == count {
            return;
        }
        if let Some(labels) = axis.of((&mut self.labels.rows, &mut self.labels.cols)) {
            *labels = lines.iter().map(|&at| labels[at].clone()).collect();
        }
        self.kept[axis] = Some(lines.iter().map(|&at| self.uploaded(axis, at)).collect());
    }

    /// Where one of its lines is in the uploaded V.
    pub fn uploaded(&self, axis: Side, line: usize) -> usize {
        self.kept[axis].as_ref().map_or(line, |kept| kept[line])
    }

    /// Whether an input's labels are the frame's at the very lines that it keeps. That holds even
    /// where labels repeat.
    pub fn matches_by_position(&self, axis: Side, found: Option<&[String]>) -> bool {
        along(&self.labels, axis).zip(found).is_some_and(|(own, found)| {
            own.iter()
                .enumerate()
                .all(|(at, label)| found.get(self.uploaded(axis, at)) == Some(label))
        })
    }

    pub fn select_kept(&self, v: Labelled) -> Labelled {
        v.reordered(self.kept.w.clone(), self.kept.h.clone())
    }

    /// By its labels where it has the frame's, and else by position.
    pub fn aligned(&self, role: Role, input: Labelled) -> Labelled {
        let Pair { w: rows, h: cols } = Pair::from_fn(|axis| {
            if role.side() == Some(other(axis)) {
                return None;
            }
            let found = along(&input.labels, axis);
            let (wanted, length) = (along(&self.labels, axis), axis.of(input.matrix.shape()));
            let by_position = self.kept[axis].clone().filter(|kept| kept.len() < length);
            match alignment(wanted, found) {
                _ if by_position.is_some() && self.matches_by_position(axis, found) => by_position,
                Ok(order) if wanted.and(found).is_some() => order,
                _ => by_position,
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
