//! The names of rows and columns.

use std::collections::HashMap;

use super::Matrix;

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
