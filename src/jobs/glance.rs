//! As much of a large matrix as one can look at.

use serde::Serialize;
use utoipa::ToSchema;

use crate::matrix::Labelled;

const CORNER: (usize, usize) = (6, 8);

/// The first rows and columns of a matrix.
#[derive(Serialize, ToSchema)]
pub struct Corner {
    rows: usize,
    cols: usize,
    /// Null is a missing cell.
    data: Vec<Vec<Option<f64>>>,
    row_labels: Option<Vec<String>>,
    col_labels: Option<Vec<String>>,
}

impl Corner {
    pub(super) fn of(Labelled { matrix, labels }: Labelled) -> Self {
        let (rows, cols) = (matrix.shape().0.min(CORNER.0), matrix.shape().1.min(CORNER.1));
        let row =
            |i| (0..cols).map(|j| Some(matrix.get(i, j)).filter(|value| !value.is_nan())).collect();
        let first = |labels: Option<Vec<String>>, count| Some(labels?[..count].to_vec());
        Self {
            rows,
            cols,
            data: (0..rows).map(row).collect(),
            row_labels: first(labels.rows, rows),
            col_labels: first(labels.cols, cols),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Overview {
    w: Profiles,
    h: Profiles,
}

/// A factor's components, along V's rows or columns.
#[derive(Serialize, ToSchema)]
pub struct Profiles {
    /// A list for each component. Of more than `lines` entries, neighbours are averaged.
    components: Vec<Vec<f64>>,
    /// Null if there are none, or if entries were averaged.
    labels: Option<Vec<String>>,
}

impl Overview {
    pub(super) fn of(w: Labelled, h: Labelled, lines: usize) -> Self {
        let ((rows, rank), cols) = (w.matrix.shape(), h.matrix.shape().1);
        let profiles =
            |length: usize, labels: Option<Vec<String>>, entry: &dyn Fn(usize, usize) -> f64| {
                let count = length.min(lines);
                let mean = |k, line: usize| {
                    let span = length * line / count..length * (line + 1) / count;
                    span.clone().map(|at| entry(k, at)).sum::<f64>() / span.len() as f64
                };
                let components =
                    (0..rank).map(|k| (0..count).map(|line| mean(k, line)).collect()).collect();
                Profiles { components, labels: labels.filter(|_| count == length) }
            };
        Self {
            w: profiles(rows, w.labels.rows, &|k, i| w.matrix.get(i, k)),
            h: profiles(cols, h.labels.cols, &|k, j| h.matrix.get(k, j)),
        }
    }
}
