//! NumPy's `.npz`: a SciPy sparse matrix (CSR, CSC or COO), or a dense array, with any labels.

use std::io::Read;
use std::ops::Range;

use zip::ZipArchive;

use super::compressed::{Compressed, check_coordinates, coordinates};
use super::npy::Array;
use super::slabs;
use crate::formats::common::{
    Format, ParsedMatrix, ReadError, ReadErrorKind, ReadLimits, ReadOptions, SLAB, Source, Spool,
    check_shape, choose, damaged_archive,
};
use crate::matrix::{ExternalSorter, Matrix, Values};
use crate::warning::Warning;

struct Archive<'a> {
    zip: ZipArchive<&'a mut dyn Source>,
    limits: &'a ReadLimits,
}

/// The total size that the archive states for its members once expanded. It is a safe bound, since
/// no member is read beyond its stated size.
pub fn expanded_size(source: &mut dyn Source) -> Result<u64, ReadError> {
    let mut zip = ZipArchive::new(&mut *source).map_err(damaged_archive)?;
    let size = |at| zip.by_index_raw(at).map_or(0, |file| file.size());
    let size = (0..1000).map(size).fold(0, u64::saturating_add);
    let size = if zip.len() > 1000 { u64::MAX } else { size };
    source.rewind()?;
    Ok(size)
}

pub fn read<'a>(
    source: &'a mut dyn Source,
    options: &ReadOptions,
    limits: &'a ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
    let mut archive = Archive { zip: ZipArchive::new(source).map_err(damaged_archive)?, limits };
    let files = archive.zip.file_names().filter_map(Result::ok);
    let names: Vec<_> =
        files.filter_map(|file| Some(file.strip_suffix(".npy")?.to_owned())).collect();
    let mut pickled = names.clone();
    pickled.retain(|name| archive.array(name).is_ok_and(|array| array.is_pickled()));
    let mut parsed = match options.layer.is_none() && names.iter().any(|name| name == "format") {
        true => ParsedMatrix::new(archive.sparse()?, Format::Npz),
        false => dense(&mut archive, names.clone(), options)?,
    };
    // With several matrices, or a stack of images, it is not known which axes the labels belong to.
    let is_matrix =
        |name: &&String| archive.array(name).is_ok_and(|array| array.shape().len() == 2);
    if parsed.read_as.layer.is_none() || names.iter().filter(is_matrix).count() == 1 {
        archive.label(&mut parsed, |name| names.contains(name) && !pickled.contains(name))?;
    }
    if !pickled.is_empty() {
        pickled.truncate(20);
        let message = format!(
            "{pickled:?} are pickled, and a pickle is never run, so any labels in them were dropped; save a table to keep them"
        );
        parsed.warnings.push(Warning::new("labels_not_read", message));
    }
    Ok(parsed)
}

fn dense(
    archive: &mut Archive,
    mut names: Vec<String>,
    options: &ReadOptions,
) -> Result<ParsedMatrix, ReadError> {
    let mut with_axes = |count| {
        Vec::from_iter(
            names
                .iter()
                .filter(|name| {
                    archive.array(name).is_ok_and(|array| array.shape().len().min(3) == count)
                })
                .cloned(),
        )
    };
    let (matrices, mut stacks) = (with_axes(2), with_axes(3));
    if names.len() > 1 {
        names = matrices;
        if names.is_empty() || options.layer.is_some() {
            names.append(&mut stacks);
        }
    }
    if names.len() > 1 && options.layer.is_none() {
        let problem = format!(
            "the archive holds several matrices; set `layer` to one of {:?}",
            &names[..names.len().min(20)]
        );
        return Err(ReadError::new(ReadErrorKind::BadOption, problem));
    }
    let name =
        &names[choose("layer", options.layer.as_deref(), &names, "two-dimensional NumPy array")?];
    let limits = archive.limits;
    let mut parsed = archive.array(name)?.into_parsed(Format::Npz, options, limits)?;
    if let Some(other) = stacks.iter().find(|other| *other != name) {
        parsed.warnings.push(Warning::new(
            "other_layers",
            format!("{name:?} was read; `layer` picks another, such as {other:?}"),
        ));
    }
    parsed.read_as.layer = Some(name.clone());
    Ok(parsed)
}

impl Archive<'_> {
    fn array(&mut self, name: &str) -> Result<Array<impl Read>, ReadError> {
        let file = self
            .zip
            .by_name(&format!("{name}.npy"))
            .map_err(|error| damaged_archive(error).within(name))?;
        let size = file.size();
        self.limits.check(size)?;
        Array::open(file.take(size.saturating_add(1))).map_err(|error| error.within(name))
    }

    fn label(
        &mut self,
        parsed: &mut ParsedMatrix,
        has: impl Fn(&String) -> bool,
    ) -> Result<(), ReadError> {
        let ((rows, cols), labels) = (parsed.content.matrix.shape(), &mut parsed.content.labels);
        for (name, count, labels) in
            [("row_labels", rows, &mut labels.rows), ("col_labels", cols, &mut labels.cols)]
        {
            if !has(&name.to_owned()) {
                continue;
            }
            *labels = self.array(name)?.into_texts(count).map_err(|error| error.within(name))?;
            if labels.is_none() {
                let message =
                    format!("`{name}` was dropped, since it is not a vector of {count} strings");
                parsed.warnings.push(Warning::new("labels_not_read", message));
            }
        }
        Ok(())
    }

    /// Extracts an array of `count` indices to a temporary file. It must be read alongside `data`,
    /// and only one member of the archive can be open at a time.
    fn extracted_array(&mut self, name: &str, count: u64) -> Result<Array<Spool>, ReadError> {
        let member = self
            .zip
            .by_name(&format!("{name}.npy"))
            .map_err(|error| damaged_archive(error).within(name))?;
        let array = Array::open(self.limits.spooled(member, &mut 0)?)
            .map_err(|error| error.within(name))?;
        match array.count() == count {
            true => Ok(array),
            false => Err(ReadError::malformed("the indices and the data differ in length")),
        }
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
        let (limits, count) = (self.limits, self.array("data").map_or(0, |data| data.count()));
        let scratch = limits.spill.folder_for(12 * count);
        match (layout.as_str(), scratch) {
            ("csr" | "csc", Some(scratch)) => {
                let (offsets, mut indices) =
                    (self.values("indptr")?, self.extracted_array("indices", count)?);
                let mut data = self.array("data")?;
                let next = |entries: Range<usize>| {
                    let count = entries.len() as u64;
                    Ok((indices.next(count)?.indices()?, data.next(count)?.values()?.into_f64()))
                };
                let matrix =
                    slabs::compressed(scratch, shape, layout == "csr", (offsets, count), next)?;
                data.end().map(|()| matrix)
            }
            ("coo", Some(scratch)) => {
                let (mut rows, mut cols) =
                    (self.extracted_array("row", count)?, self.extracted_array("col", count)?);
                let (mut data, mut entries) = (self.array("data")?, ExternalSorter::new(scratch)?);
                for slab in (0..count).step_by(SLAB).map(|done| (count - done).min(SLAB as u64)) {
                    let (rows, cols) = (rows.next(slab)?.indices()?, cols.next(slab)?.indices()?);
                    let values = data.next(slab)?.values()?.into_f64();
                    check_coordinates(shape, &rows, &cols, &values)?;
                    for ((row, col), value) in rows.into_iter().zip(cols).zip(values) {
                        entries.push(row as usize, col as usize, value)?;
                    }
                }
                data.end()?;
                Ok(Matrix::Streamed(entries.finish(shape, |cell| cell)?))
            }
            ("csr" | "csc", None) => Compressed {
                by_rows: layout == "csr",
                offsets: self.indices("indptr")?,
                indices: self.indices("indices")?,
                values: self.values("data")?,
            }
            .into_matrix(shape),
            ("coo", None) => {
                coordinates(shape, self.indices("row")?, self.indices("col")?, self.values("data")?)
            }
            (other, _) => Err(ReadError::malformed(format!(
                "the sparse layout {other:?} is not supported; save the matrix after .tocsr()"
            ))),
        }
    }
}
