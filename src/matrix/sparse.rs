//! Compressed sparse rows, and the unordered entries they are built from.

use std::ops::Range;

use super::{Dense, Values, with_values};

/// Compressed sparse rows. Within a row the columns ascend, none repeats, and no value is zero.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    pub cols: usize,
    /// Where each row begins in `indices` and `values`, and then where the last one ends.
    pub starts: Vec<usize>,
    pub indices: Vec<u32>,
    pub values: Values,
}

impl Sparse {
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// The column and value of each entry of a row.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.span(row).map(|at| (self.indices[at] as usize, self.values.get(at)))
    }

    pub fn to_dense(&self) -> Dense {
        let mut values = vec![0.0; self.rows() * self.cols];
        for row in 0..self.rows() {
            for (col, value) in self.row(row) {
                values[row * self.cols + col] = value;
            }
        }
        Dense::new(self.rows(), self.cols, values)
    }

    pub fn transposed(&self) -> Self {
        let starts = bucket_starts(self.cols, &self.indices);
        let mut next = starts.clone();
        let mut indices = vec![0; self.indices.len()];
        let values = with_values!(&self.values, values => {
            let mut moved = vec![0.0; values.len()];
            for row in 0..self.rows() {
                for at in self.span(row) {
                    let slot = &mut next[self.indices[at] as usize];
                    indices[*slot] = row as u32;
                    moved[*slot] = values[at];
                    *slot += 1;
                }
            }
            Values::from(moved)
        });
        Self { cols: self.rows(), starts, indices, values }
    }
}

/// Where each key's run begins once the keys are sorted, and then their count.
fn bucket_starts(buckets: usize, keys: &[u32]) -> Vec<usize> {
    let mut starts = vec![0; buckets + 1];
    for &key in keys {
        starts[key as usize + 1] += 1;
    }
    for bucket in 0..buckets {
        starts[bucket + 1] += starts[bucket];
    }
    starts
}

/// Entries in any order, repeats allowed.
#[derive(Default)]
pub struct Triplets {
    rows: Vec<u32>,
    cols: Vec<u32>,
    values: Vec<f64>,
}

impl Triplets {
    pub fn push(&mut self, row: usize, col: usize, value: f64) {
        self.rows.push(row as u32);
        self.cols.push(col as u32);
        self.values.push(value);
    }

    /// Sorts the entries, sums repeats and drops zeros.
    pub fn into_sparse(self, rows: usize, cols: usize) -> Sparse {
        let mut starts = bucket_starts(rows, &self.rows);
        let mut entries = vec![(0, 0.0); self.values.len()];
        for ((row, col), value) in self.rows.into_iter().zip(self.cols).zip(self.values) {
            entries[starts[row as usize]] = (col, value);
            starts[row as usize] += 1;
        }
        // `starts[row]` now marks the row's end; it is overwritten with its start after merging.
        let mut indices = Vec::with_capacity(entries.len());
        let mut values = Vec::with_capacity(entries.len());
        let mut begin = 0;
        for start in &mut starts[..rows] {
            let row = &mut entries[begin..*start];
            begin = std::mem::replace(start, indices.len());
            row.sort_by_key(|entry| entry.0);
            for repeats in row.chunk_by(|a, b| a.0 == b.0) {
                let value: f64 = repeats.iter().map(|entry| entry.1).sum();
                if value != 0.0 {
                    indices.push(repeats[0].0);
                    values.push(value);
                }
            }
        }
        starts[rows] = indices.len();
        Sparse { cols, starts, indices, values: values.into() }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn entries_add_up_as_in_a_dense_matrix(
            entries in prop::collection::vec((0..5_usize, 0..7_usize, 0..4_u8), 0..60),
        ) {
            let mut triplets = Triplets::default();
            let mut expected = [[0.0; 7]; 5];
            for (row, col, value) in entries {
                triplets.push(row, col, value.into());
                expected[row][col] += f64::from(value);
            }
            let sparse = triplets.into_sparse(5, 7);
            prop_assert_eq!(sparse.values.summary().nonzeros, sparse.indices.len());
            prop_assert_eq!(sparse.to_dense(), Dense::from_fn(5, 7, |i, j| expected[i][j]));
            prop_assert_eq!(
                sparse.transposed().to_dense(),
                Dense::from_fn(7, 5, |j, i| expected[i][j])
            );
        }
    }
}
