//! NumPy's `.npz`: a SciPy sparse matrix (CSR, CSC or COO), or one dense array.

use std::io::Read;

use zip::ZipArchive;

use super::compressed::{Compressed, outside};
use super::error::{cell_place, check_entry, check_shape};
use super::npy::Array;
use super::{Format, ReadError, Reading, Source};
use crate::matrix::{Matrix, Triplets, Values};

struct Archive<'a>(ZipArchive<&'a mut dyn Source>);

pub fn read(source: &mut dyn Source) -> Result<Reading, ReadError> {
    let mut archive = Archive(ZipArchive::new(source).map_err(damaged)?);
    let files = archive.0.file_names().filter_map(Result::ok);
    let names: Vec<_> =
        files.filter_map(|file| Some(file.strip_suffix(".npy")?.to_owned())).collect();
    let matrix = match &names[..] {
        names if names.iter().any(|name| name == "format") => archive.sparse()?,
        [only] => archive.array(only)?.into_matrix()?,
        [] => return Err(ReadError::malformed("this zip archive holds no NumPy arrays")),
        names => {
            return Err(ReadError::malformed(format!(
                "the archive holds {} arrays; save the matrix alone, with numpy.save or \
                 scipy.sparse.save_npz",
                names.len()
            )));
        }
    };
    Ok(Reading::new(matrix, Format::Npz))
}

fn damaged(error: zip::result::ZipError) -> ReadError {
    ReadError::malformed(format!("the archive is damaged or cut short: {error}"))
}

impl Archive<'_> {
    fn array(&mut self, name: &str) -> Result<Array<impl Read>, ReadError> {
        let file =
            self.0.by_name(&format!("{name}.npy")).map_err(|error| damaged(error).within(name))?;
        Array::open(file).map_err(|error| error.within(name))
    }

    fn values(&mut self, name: &str) -> Result<Vec<f64>, ReadError> {
        self.array(name)?.into_values().map(Values::into_f64).map_err(|error| error.within(name))
    }

    fn indices(&mut self, name: &str) -> Result<Vec<u32>, ReadError> {
        self.array(name)?.into_indices().map_err(|error| error.within(name))
    }

    fn sparse(&mut self) -> Result<Matrix, ReadError> {
        let layout = self.array("format")?.into_word()?;
        let [rows, cols] = self.values("shape")?[..] else {
            return Err(ReadError::malformed("the sparse array must have two dimensions"));
        };
        let shape = check_shape(rows as u64, cols as u64)?;
        match layout.as_str() {
            "csr" | "csc" => Compressed {
                by_rows: layout == "csr",
                offsets: self.indices("indptr")?,
                indices: self.indices("indices")?,
                values: self.values("data")?,
            }
            .into_matrix(shape),
            "coo" => {
                coordinates(shape, self.indices("row")?, self.indices("col")?, self.values("data")?)
            }
            other => Err(ReadError::malformed(format!(
                "the sparse layout {other:?} is not supported; save the matrix after .tocsr()"
            ))),
        }
    }
}

fn coordinates(
    (height, width): (usize, usize),
    rows: Vec<u32>,
    cols: Vec<u32>,
    values: Vec<f64>,
) -> Result<Matrix, ReadError> {
    if rows.len() != values.len() || cols.len() != values.len() {
        return Err(ReadError::malformed("the indices and the data differ in length"));
    }
    for ((&row, &col), &value) in rows.iter().zip(&cols).zip(&values) {
        let place = || cell_place(row as usize, col as usize);
        if row as usize >= height || col as usize >= width {
            return Err(outside(place(), height, width));
        }
        check_entry(value, place)?;
    }
    Ok(Matrix::Sparse(Triplets { rows, cols, values }.into_sparse(height, width)))
}
