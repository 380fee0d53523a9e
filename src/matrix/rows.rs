//! Row-by-row access to a matrix, for writing it to a download. The matrix need not be in memory.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::FileExt;

use serde::Deserialize;

use super::any_matrix::Matrix;
use super::blocks::damaged;
use super::labels::Labelled;
use super::layout::Reader;
use super::values::{Values, with_values};

/// How many cells are passed on at a time.
const BATCH: usize = 8192;

pub type Texts<'a> = Box<dyn Iterator<Item = io::Result<Cow<'a, str>>> + 'a>;
pub type TakeCells<'a> = &'a mut dyn FnMut(&[f64]) -> io::Result<()>;

pub trait Rows: Send {
    fn shape(&self) -> (usize, usize);

    /// The labels of the rows, and those of the columns.
    fn labels(&self) -> io::Result<[Option<Texts<'_>>; 2]>;

    /// Gives `take` all cells, row after row, some at a time.
    fn cells(&self, take: TakeCells) -> io::Result<()>;

    /// Gives `take` each cell with its column.
    fn each_cell(&self, take: &mut dyn FnMut(usize, f64) -> io::Result<()>) -> io::Result<()> {
        let mut cols = (0..self.shape().1).cycle();
        self.cells(&mut |cells| {
            cells.iter().zip(&mut cols).try_for_each(|(&cell, col)| take(col, cell))
        })
    }
}

pub fn in_batches(values: &Values, take: TakeCells) -> io::Result<()> {
    fn widened(batch: &[impl Copy + Into<f64>]) -> Vec<f64> {
        batch.iter().map(|&value| value.into()).collect()
    }
    with_values!(values, values => values.chunks(BATCH).try_for_each(|batch| take(&widened(batch))))
}

impl Rows for Labelled {
    fn shape(&self) -> (usize, usize) {
        self.matrix.shape()
    }

    fn labels(&self) -> io::Result<[Option<Texts<'_>>; 2]> {
        Ok([&self.labels.rows, &self.labels.cols].map(|labels| {
            Some(Box::new(labels.as_ref()?.iter().map(|label| Ok(label.into()))) as Texts)
        }))
    }

    fn cells(&self, take: TakeCells) -> io::Result<()> {
        let Matrix::Sparse(sparse) = &self.matrix else {
            return in_batches(&self.matrix.as_dense().values, take);
        };
        let mut batch = Vec::new();
        for row in 0..sparse.rows() {
            let mut entries = sparse.row(row).peekable();
            for first in (0..sparse.cols).step_by(BATCH) {
                batch.clear();
                batch.resize(BATCH.min(sparse.cols - first), 0.0);
                while let Some((col, value)) = entries.next_if(|&(col, _)| col < first + BATCH) {
                    batch[col - first] = value;
                }
                take(&batch)?;
            }
        }
        Ok(())
    }
}

/// A dense matrix that is read straight from its stored object. Neither its numbers nor its labels
/// are loaded.
pub struct InFile {
    file: File,
    shape: (usize, usize),
    value_bytes: usize,
    /// Where the labels begin, and their length.
    labels: (u64, usize),
}

/// Reads a file from an offset of its own, so that several readers can share the file.
struct At<'a>(&'a File, u64);

impl Read for At<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(buffer, self.1).inspect(|&count| self.1 += count as u64)
    }
}

impl InFile {
    /// Opens a stored object, which must be a dense matrix of version 1, as every factor is.
    pub fn open(file: File) -> io::Result<Self> {
        let size = file.metadata()?.len();
        let mut object = Reader::new(At(&file, 0), size);
        let (header, label_bytes) = object.header_without_labels()?;
        let value_bytes = header.dense_width().ok_or_else(|| damaged("it is not a factor"))?;
        let labels = (size - object.left as u64, label_bytes);
        Ok(Self { file, shape: (header.rows, header.cols), value_bytes, labels })
    }

    /// Iterates over the row labels (`number` 0) or the column labels (1) in the JSON `[rows or
    /// null, cols or null]`.
    fn list(&self, number: usize) -> io::Result<Option<Texts<'_>>> {
        let mut json = BufReader::new(At(&self.file, self.labels.0).take(self.labels.1 as u64));
        let mut is_list = begin_list(&mut json)?;
        if number > 0 {
            while is_list && next_text(&mut json)?.is_some() {}
            is_list = begin_list(&mut json)?;
        }
        let texts = std::iter::from_fn(move || next_text(&mut json).transpose());
        Ok(is_list.then(|| Box::new(texts.map(|text| text.map(Cow::Owned))) as Texts))
    }
}

/// Consumes the `[` or `,` before a list, and then the list's own `[`. If there is a `null`
/// instead, it consumes that and returns false.
fn begin_list(json: &mut impl BufRead) -> io::Result<bool> {
    let mut signs = [0; 2];
    json.read_exact(&mut signs)?;
    if signs[1] == b'[' { Ok(true) } else { json.read_exact(&mut [0; 3]).map(|()| false) }
}

/// Reads the next string of a JSON list, or returns `None` at the list's end.
fn next_text(json: &mut impl BufRead) -> io::Result<Option<String>> {
    let sign = json.fill_buf()?.first().copied();
    json.consume(usize::from(matches!(sign, Some(b',' | b']'))));
    if sign == Some(b']') {
        return Ok(None);
    }
    let text = String::deserialize(&mut serde_json::Deserializer::from_reader(json));
    text.map(Some).map_err(|_| damaged("its labels cannot be read"))
}

impl Rows for InFile {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn labels(&self) -> io::Result<[Option<Texts<'_>>; 2]> {
        Ok([self.list(0)?, self.list(1)?])
    }

    /// Fails after the last cell if the object's checksum is wrong.
    fn cells(&self, take: TakeCells) -> io::Result<()> {
        let batches = |count: usize| (0..count).step_by(BATCH).map(move |at| BATCH.min(count - at));
        let mut object = Reader::new(At(&self.file, 0), self.file.metadata()?.len());
        let (_, label_bytes) = object.header_without_labels()?;
        batches(label_bytes).try_for_each(|count| object.take::<u8>(count).map(drop))?;
        for count in batches(self.shape.0.saturating_mul(self.shape.1)) {
            match self.value_bytes {
                4 => in_batches(&Values::F32(object.take(count)?), take)?,
                _ => take(&object.take(count)?)?,
            }
        }
        object.verified().map(drop)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::matrix::dense::Dense;
    use crate::matrix::labels::Labels;
    use crate::matrix::layout;
    use crate::matrix::sparse::Sparse;

    fn gone_through(rows: &dyn Rows) -> io::Result<Labelled> {
        let texts = |texts: Texts| texts.map(|text| text.map(Cow::into_owned)).collect();
        let [of_rows, of_cols] = rows.labels()?.map(|list| list.map(texts).transpose());
        let (mut cells, (height, width)) = (Vec::new(), rows.shape());
        rows.each_cell(&mut |col, cell| {
            assert_eq!(col, cells.len() % width);
            cells.push(cell);
            Ok(())
        })?;
        let matrix = Matrix::Dense(Dense::new(height, width, cells));
        Ok(Labelled { matrix, labels: Labels { rows: of_rows?, cols: of_cols? } })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_matrix_is_the_same_in_its_file_and_as_a_sparse_one(
            rows in prop::option::of(prop::collection::vec("[]\\[\",é\n\\\\n]{0,4}", 3)),
            has_cols: bool,
            cols in prop_oneof![1..5_usize, Just(BATCH + 3)],
            unit in prop_oneof![Just(1.0), Just(0.1)],
        ) {
            let dense = Dense::from_fn(3, cols, |i, j| unit * ((i + j) % 3) as f64);
            let labels = Labels { rows, cols: has_cols.then(|| vec!["null".into(); cols]) };
            let expected = Labelled { matrix: Matrix::Dense(dense), labels };
            let (mut stored, file) = (expected.clone(), tempfile::tempfile().unwrap());
            stored.matrix.narrow();
            let size = layout::write(&stored, &file).unwrap();
            let in_file = InFile::open(file).unwrap();
            prop_assert_eq!(&gone_through(&in_file).unwrap(), &expected);
            stored.matrix = Matrix::Sparse(Sparse::from_entries((3, cols), expected.matrix.entries()));
            prop_assert_eq!(&gone_through(&stored).unwrap(), &expected);
            in_file.file.write_all_at(&[0x55], size - 5).unwrap();
            prop_assert!(gone_through(&in_file).is_err());
        }
    }
}
