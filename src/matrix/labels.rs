//! The names of rows and columns.

use std::collections::HashMap;

use super::dense::Dense;
use super::either::{Matrix, cell_place};
use super::sparse::Sparse;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Labels {
    pub rows: Option<Vec<String>>,
    pub cols: Option<Vec<String>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Labelled {
    pub matrix: Matrix,
    pub labels: Labels,
}

impl Labelled {
    /// A cell's place, with the labels that there are.
    pub fn place(&self, row: usize, col: usize) -> String {
        let label = |labels: &Option<Vec<String>>, at: usize| {
            Some(format!("{:?}", String::from_iter(labels.as_ref()?[at].chars().take(40))))
        };
        let labels: Vec<String> = label(&self.labels.rows, row)
            .into_iter()
            .chain(label(&self.labels.cols, col))
            .collect();
        match labels.is_empty() {
            true => cell_place(row, col),
            false => format!("{} ({})", cell_place(row, col), labels.join(", ")),
        }
    }

    /// With rows and columns in these orders, which [`alignment`] gives.
    pub fn reordered(self, rows: Option<Vec<usize>>, cols: Option<Vec<usize>>) -> Self {
        if rows.is_none() && cols.is_none() {
            return self;
        }
        let from =
            |order: &Option<Vec<usize>>, at: usize| order.as_ref().map_or(at, |order| order[at]);
        let shape = self.matrix.shape();
        let matrix = match &self.matrix {
            Matrix::Dense(x) => Matrix::Dense(Dense::from_fn(x.rows, x.cols, |i, j| {
                x.get(from(&rows, i), from(&cols, j))
            })),
            Matrix::Sparse(x) => {
                let mut places = vec![0; shape.1];
                (0..shape.1).for_each(|j| places[from(&cols, j)] = j);
                let entries = (0..shape.0)
                    .flat_map(|i| x.row(from(&rows, i)).map(move |(j, value)| (i, j, value)));
                Matrix::Sparse(Sparse::from_entries(
                    shape,
                    entries.map(|(i, j, value)| (i, places[j], value)),
                ))
            }
        };
        let reorder = |labels: Option<Vec<String>>, order| {
            labels
                .map(|labels| (0..labels.len()).map(|at| labels[from(order, at)].clone()).collect())
        };
        Self {
            matrix,
            labels: Labels {
                rows: reorder(self.labels.rows, &rows),
                cols: reorder(self.labels.cols, &cols),
            },
        }
    }

    /// Without these rows and columns, each in ascending order.
    pub fn without(self, rows: &[usize], cols: &[usize]) -> Self {
        let kept = |count: usize, gone: &[usize]| {
            Vec::from_iter((0..count).filter(|at| gone.binary_search(at).is_err()))
        };
        let (height, width) = self.matrix.shape();
        let (kept_rows, kept_cols) = (kept(height, rows), kept(width, cols));
        let shape = (kept_rows.len(), kept_cols.len());
        let mut matrix = match &self.matrix {
            Matrix::Dense(x) => Matrix::Dense(Dense::from_fn(shape.0, shape.1, |i, j| {
                x.get(kept_rows[i], kept_cols[j])
            })),
            Matrix::Sparse(_) => {
                let moved = |at: usize, gone: &[usize]| {
                    gone.binary_search(&at).err().map(|before| at - before)
                };
                let entries = self
                    .matrix
                    .entries()
                    .filter_map(|(i, j, value)| Some((moved(i, rows)?, moved(j, cols)?, value)));
                Matrix::Sparse(Sparse::from_entries(shape, entries))
            }
        };
        matrix.values_mut().narrow();
        let picked = |labels: Option<Vec<String>>, kept: &[usize]| {
            labels.map(|labels| kept.iter().map(|&at| labels[at].clone()).collect())
        };
        Self {
            matrix,
            labels: Labels {
                rows: picked(self.labels.rows, &kept_rows),
                cols: picked(self.labels.cols, &kept_cols),
            },
        }
    }

    /// Where only one side has labels, names the lines of the other by their numbers.
    pub fn number_unlabelled_side(&mut self) {
        let (Labels { rows, cols }, (height, width)) = (&mut self.labels, self.matrix.shape());
        if rows.is_some() != cols.is_some() {
            rows.get_or_insert_with(|| (1..=height).map(|at| format!("row_{at}")).collect());
            cols.get_or_insert_with(|| (1..=width).map(|at| format!("column_{at}")).collect());
        }
    }

    pub fn transposed(self) -> Self {
        let Labels { rows, cols } = self.labels;
        Self { matrix: self.matrix.transposed(), labels: Labels { rows: cols, cols: rows } }
    }
}

impl From<Matrix> for Labelled {
    fn from(matrix: Matrix) -> Self {
        Self { matrix, labels: Labels::default() }
    }
}

/// Where each of the `wanted` labels is among as many `found` ones. `None` if they need no
/// reordering, or either is absent. The error is a label that cannot be matched.
pub fn alignment<'a>(
    wanted: Option<&'a [String]>,
    found: Option<&'a [String]>,
) -> Result<Option<Vec<usize>>, &'a str> {
    let Some((wanted, found)) = wanted.zip(found).filter(|(wanted, found)| wanted != found) else {
        return Ok(None);
    };
    let mut places: HashMap<&String, usize> = found.iter().zip(0..).collect();
    wanted
        .iter()
        .map(|label| places.remove(label).ok_or(label.as_str()))
        .collect::<Result<_, _>>()
        .map(Some)
}
