//! NumPy's `.npz`: a SciPy sparse matrix (CSR, CSC or COO), or one dense array.

use std::io::Read;

use zip::ZipArchive;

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

    fn values(&mut self, name: &str) -> Result<Values, ReadError> {
        self.array(name)?.into_values().map_err(|error| error.within(name))
    }

    fn sparse(&mut self) -> Result<Matrix, ReadError> {
        let layout = self.array("format")?.into_word()?;
        let shape = self.values("shape")?;
        if shape.len() != 2 {
            return Err(ReadError::malformed("the sparse array must have two dimensions"));
        }
        let shape = check_shape(shape.get(0) as u64, shape.get(1) as u64)?;
        let data = self.values("data")?;
        let (rows, cols) = match layout.as_str() {
            "csr" => {
                (expand(&self.values("indptr")?, shape.0, data.len())?, self.values("indices")?)
            }
            "csc" => {
                (self.values("indices")?, expand(&self.values("indptr")?, shape.1, data.len())?)
            }
            "coo" => (self.values("row")?, self.values("col")?),
            other => {
                return Err(ReadError::malformed(format!(
                    "the sparse layout {other:?} is not supported; save the matrix after .tocsr()"
                )));
            }
        };
        assemble(shape, rows, cols, data)
    }
}

/// Turns the offsets of a compressed axis into that axis's index for each entry.
fn expand(offsets: &Values, lines: usize, entries: usize) -> Result<Values, ReadError> {
    let sound = offsets.len() == lines + 1
        && (offsets.get(0), offsets.get(lines)) == (0.0, entries as f64)
        && (0..lines).all(|line| offsets.get(line) <= offsets.get(line + 1));
    if !sound {
        return Err(ReadError::malformed("indptr does not match the shape and the data"));
    }
    let mut indices = Vec::with_capacity(entries);
    for line in 0..lines {
        indices.resize(offsets.get(line + 1) as usize, line as f64);
    }
    Ok(indices.into())
}

fn assemble(
    (height, width): (usize, usize),
    rows: Values,
    cols: Values,
    data: Values,
) -> Result<Matrix, ReadError> {
    if rows.len() != data.len() || cols.len() != data.len() {
        return Err(ReadError::malformed("the indices and the data differ in length"));
    }
    let mut triplets = Triplets::default();
    for at in 0..data.len() {
        let (row, col) = (rows.get(at), cols.get(at));
        if !(0.0..height as f64).contains(&row) || !(0.0..width as f64).contains(&col) {
            return Err(ReadError::malformed(format!(
                "entry {at} has the index ({row}, {col}), outside the shape ({height}, {width})"
            )));
        }
        let (row, col) = (row as usize, col as usize);
        triplets.push(row, col, check_entry(data.get(at), || cell_place(row, col))?);
    }
    drop((rows, cols, data));
    Ok(Matrix::Sparse(triplets.into_sparse(height, width)))
}
