//! The rows and columns that a job fits, and the alignment of its other inputs with them.
//!
//! They are V's rows and columns, less any features that `top_features` leaves out or that a fixed
//! factor lacks. An axis is named by the factor that runs along it: `Side::W` for the rows, and
//! `Side::H` for the columns. A *line* is a row or a column.

use crate::factorize::Role;
use crate::factorize::{Pair, Reliability, other};
use crate::kernels::Side;
use crate::matrix::{Labelled, Labels, alignment, shared_labels};

/// The labels and the positions of the rows and columns that are fitted.
pub struct Axes {
    pub labels: Labels,
    /// For each axis, the positions of the kept lines in the uploaded V. `None` if all are kept.
    pub kept: Pair<Option<Vec<usize>>>,
}

/// The labels of the rows (`Side::W`) or of the columns (`Side::H`). In a factor, the axis that it
/// does not share with V holds the names of the components.
pub fn along(labels: &Labels, axis: Side) -> Option<&[String]> {
    axis.of((&labels.rows, &labels.cols)).as_deref()
}

impl Axes {
    /// The axes that keep every row and column of V.
    pub fn whole(v: &Labels) -> Self {
        Self { labels: v.clone(), kept: Pair::default() }
    }

    /// `chosen` says what the preparation keeps: the axis of the features, the positions of the
    /// kept ones in ascending order, and the number of all. Of those, only the features that the
    /// `fixed` factor has too are kept, if both have labels.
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

    /// Whether any row or column of V is left out.
    pub fn drops_lines(&self) -> bool {
        self.kept.w.is_some() || self.kept.h.is_some()
    }

    /// Keeps only these `lines`, out of the `count` that the axis has so far.
    fn keep(&mut self, axis: Side, lines: &[usize], count: usize) {
        if lines.len() == count {
            return;
        }
        if let Some(labels) = axis.of((&mut self.labels.rows, &mut self.labels.cols)) {
            *labels = lines.iter().map(|&at| labels[at].clone()).collect();
        }
        self.kept[axis] = Some(lines.iter().map(|&at| self.uploaded(axis, at)).collect());
    }

    /// The position in the uploaded V of the fitted line with this index.
    pub fn uploaded(&self, axis: Side, line: usize) -> usize {
        self.kept[axis].as_ref().map_or(line, |kept| kept[line])
    }

    /// Whether the `found` labels of an input agree with V's at every position that is kept. Such
    /// an input can be matched by position, which works even where labels repeat.
    pub fn matches_by_position(&self, axis: Side, found: Option<&[String]>) -> bool {
        along(&self.labels, axis).zip(found).is_some_and(|(own, found)| {
            own.iter()
                .enumerate()
                .all(|(at, label)| found.get(self.uploaded(axis, at)) == Some(label))
        })
    }

    /// Reduces the uploaded V to the rows and columns that are kept.
    pub fn select_kept(&self, v: Labelled) -> Labelled {
        v.reordered(self.kept.w.clone(), self.kept.h.clone())
    }

    /// Selects and orders the lines of an `input` so that they correspond to the fitted ones. They
    /// are matched by label where that is possible, and otherwise by position.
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

    /// Aligns an `input` that holds weights or uncertainties. Its `role` says which.
    pub fn reliability(&self, role: Role, input: Labelled) -> Reliability {
        match (role, self.aligned(role, input).matrix) {
            (Role::Weights, weights) => Reliability::Weights(weights),
            (_, uncertainty) => Reliability::Uncertainty(uncertainty),
        }
    }
}

/// Returns the order in which to take the components of a mask, whose `own` names are given, so
/// that those in `names` come first and in that order. Its other components follow only if it has
/// `rank` of them.
///
/// `None` means that nothing needs reordering. The error is a name that the mask lacks.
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
