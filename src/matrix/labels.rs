//! The names of rows and columns.

use std::collections::HashMap;

use super::any_matrix::{Matrix, cell_place};
use super::dense::Dense;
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

impl Labels {
    /// The bytes that the labels take in memory.
    pub fn bytes(&self) -> u64 {
        let all = self.rows.iter().chain(&self.cols).flatten();
        all.map(|label| (size_of::<String>() + label.len().next_multiple_of(16)) as u64).sum()
    }
}

impl Labelled {
    /// Names a cell in a message, with its row's and its column's labels if there are any.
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

    /// Keeps only these rows and columns, in the given orders; `None` leaves an axis as it is. No
    /// index may repeat, and [`alignment`] gives such lists. The lines of a streamed matrix must
    /// stay in ascending order.
    pub fn reordered(self, rows: Option<Vec<usize>>, cols: Option<Vec<usize>>) -> Self {
        if rows.is_none() && cols.is_none() {
            return self;
        }
        let from =
            |order: &Option<Vec<usize>>, at: usize| order.as_ref().map_or(at, |order| order[at]);
        let (height, width) = self.matrix.shape();
        let shape = (rows.as_ref().map_or(height, Vec::len), cols.as_ref().map_or(width, Vec::len));
        let matrix = match &self.matrix {
            Matrix::Dense(x) => Matrix::Dense(Dense::from_fn(shape.0, shape.1, |i, j| {
                x.get(from(&rows, i), from(&cols, j))
            })),
            Matrix::Sparse(x) => {
                let mut places = vec![None; width];
                (0..shape.1).for_each(|j| places[from(&cols, j)] = Some(j));
                let entries = (0..shape.0)
                    .flat_map(|i| x.row(from(&rows, i)).map(move |(j, value)| (i, j, value)));
                Matrix::Sparse(Sparse::from_entries(
                    shape,
                    entries.filter_map(|(i, j, value)| Some((i, places[j]?, value))),
                ))
            }
            Matrix::Streamed(blocks) => {
                let (lines, places) = blocks.oriented((&rows, &cols));
                assert!(lines.iter().all(|lines| lines.is_sorted()));
                Matrix::rebuilt(blocks, blocks.oriented(shape).1, |first, block| {
                    let own = lines.as_ref().map(|lines| {
                        let [from, to] = [first, first + block.shape().0]
                            .map(|end| lines.partition_point(|&line| line < end));
                        lines[from..to].iter().map(|line| line - first).collect()
                    });
                    Self::from(block).reordered(own, places.clone()).matrix
                })
            }
        };
        let reorder = |labels: Option<Vec<String>>, order, count: usize| {
            labels.map(|labels| (0..count).map(|at| labels[from(order, at)].clone()).collect())
        };
        Self {
            matrix,
            labels: Labels {
                rows: reorder(self.labels.rows, &rows, shape.0),
                cols: reorder(self.labels.cols, &cols, shape.1),
            },
        }
    }

    /// Removes these rows and columns. Both lists must be sorted.
    pub fn without(self, rows: &[usize], cols: &[usize]) -> Self {
        let kept = |count: usize, gone: &[usize]| {
            Vec::from_iter((0..count).filter(|at| gone.binary_search(at).is_err()))
        };
        let (height, width) = self.matrix.shape();
        let (kept_rows, kept_cols) = (kept(height, rows), kept(width, cols));
        let mut rest = self.reordered(Some(kept_rows), Some(kept_cols));
        rest.matrix.narrow();
        rest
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

/// Where each of the `wanted` labels is among the `found` ones. `None` if they need no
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

/// For each label that occurs exactly once in both lists, its index in the first and in the second,
/// in the order of the first. Identical lists match in full, even if they have repeats.
pub fn shared_labels(first: &[String], second: &[String]) -> Vec<(usize, usize)> {
    fn unique(labels: &[String]) -> HashMap<&String, Option<usize>> {
        let mut places = HashMap::with_capacity(labels.len());
        for (at, label) in labels.iter().enumerate() {
            places.entry(label).and_modify(|place| *place = None).or_insert(Some(at));
        }
        places
    }
    if first == second {
        return (0..first.len()).map(|at| (at, at)).collect();
    }
    let places = [unique(first), unique(second)];
    first.iter().filter_map(|label| places[0][label].zip(*places[1].get(label)?)).collect()
}
