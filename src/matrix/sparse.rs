//! Compressed sparse rows, and the unordered entries they are built from.

use std::ops::Range;

use super::dense::Dense;
use super::values::{Values, with_values};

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
    /// Builds a matrix from CSR arrays whose rows may be unsorted. It sorts each row, sums repeated
    /// entries and drops zeros, in place.
    pub fn from_unsorted_rows(
        cols: usize,
        mut starts: Vec<usize>,
        mut indices: Vec<u32>,
        mut values: Vec<f64>,
    ) -> Self {
        // These use `fold` and not `all`, because a loop without an early exit can be vectorised.
        let ascends = |span: &[usize]| {
            let row = &indices[span[0]..span[1]];
            row.iter().zip(row.iter().skip(1)).fold(true, |all, (a, b)| all & (a < b))
        };
        if values.iter().fold(true, |all, &value| all & (value != 0.0))
            && starts.windows(2).all(ascends)
        {
            return Self { cols, starts, indices, values: values.into() };
        }
        let (mut entries, mut kept) = (Vec::new(), 0);
        for row in 0..starts.len() - 1 {
            let span = starts[row]..starts[row + 1];
            entries.clear();
            entries.extend(span.map(|at| (indices[at], values[at])));
            entries.sort_by_key(|entry| entry.0);
            starts[row] = kept;
            for repeats in entries.chunk_by(|a, b| a.0 == b.0) {
                (indices[kept], values[kept]) =
                    (repeats[0].0, repeats.iter().map(|entry| entry.1).sum());
                kept += usize::from(values[kept] != 0.0);
            }
        }
        starts.last_mut().into_iter().for_each(|end| *end = kept);
        indices.truncate(kept);
        values.truncate(kept);
        Self { cols, starts, indices, values: values.into() }
    }

    pub fn from_entries(
        (rows, cols): (usize, usize),
        entries: impl Iterator<Item = (usize, usize, f64)>,
    ) -> Self {
        let mut triplets = Triplets::default();
        entries.for_each(|(row, col, value)| triplets.push(row, col, value));
        triplets.into_sparse(rows, cols)
    }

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

    /// Where a cell is among the values, if it is listed.
    pub fn position(&self, row: usize, col: usize) -> Option<usize> {
        let span = self.span(row);
        Some(span.start + self.indices[span].binary_search(&(col as u32)).ok()?)
    }

    /// The row and the column of one of the values.
    pub fn cell_at(&self, at: usize) -> (usize, usize) {
        (self.starts.partition_point(|&start| start <= at) - 1, self.indices[at] as usize)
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
        let starts = Self::bucket_starts(self.cols, &self.indices);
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

    /// The offsets for a counting sort: where each key's run begins once the keys are sorted,
    /// followed by the number of keys.
    pub fn bucket_starts(buckets: usize, keys: &[u32]) -> Vec<usize> {
        let mut starts = vec![0; buckets + 1];
        for &key in keys {
            starts[key as usize + 1] += 1;
        }
        for bucket in 0..buckets {
            starts[bucket + 1] += starts[bucket];
        }
        starts
    }
}

/// Entries in any order, repeats allowed.
#[derive(Default)]
pub struct Triplets {
    pub rows: Vec<u32>,
    pub cols: Vec<u32>,
    pub values: Vec<f64>,
}

impl Triplets {
    pub fn push(&mut self, row: usize, col: usize, value: f64) {
        self.rows.push(row as u32);
        self.cols.push(col as u32);
        self.values.push(value);
    }

    pub fn into_sparse(self, rows: usize, cols: usize) -> Sparse {
        let starts = Sparse::bucket_starts(rows, &self.rows);
        if self.rows.is_sorted() {
            return Sparse::from_unsorted_rows(cols, starts, self.cols, self.values);
        }
        let mut next = starts.clone();
        let (mut indices, mut values) = (vec![0; self.cols.len()], vec![0.0; self.cols.len()]);
        for ((row, col), value) in self.rows.into_iter().zip(self.cols).zip(self.values) {
            let slot = &mut next[row as usize];
            (indices[*slot], values[*slot]) = (col, value);
            *slot += 1;
        }
        Sparse::from_unsorted_rows(cols, starts, indices, values)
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
