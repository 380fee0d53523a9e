//! Single-cell matrices in HDF5: AnnData's `.h5ad`, and 10x Genomics' `.h5`.

use std::io::{Seek, SeekFrom};

use hdf5_pure::{AttrValue, Dataset, File, ReadSeekSource};

use super::binary;
use super::compressed::{Compressed, narrow_index};
use crate::formats::common::{Format, ReadError, ReadOptions, Reading, Room, check_shape, choose};
use crate::matrix::{Labelled, Labels, Matrix};
use crate::warning::Warning;

/// A little more than deflate can achieve. A dataset that claims more was never written.
const MOST_COMPRESSION: u64 = 1100;

impl From<hdf5_pure::Error> for ReadError {
    fn from(error: hdf5_pure::Error) -> Self {
        Self::malformed(format!("the HDF5 file cannot be read: {error}"))
    }
}

struct Hdf5<'a> {
    file: File,
    size: u64,
    room: &'a Room,
}

pub fn read(
    mut source: std::fs::File,
    options: &ReadOptions,
    room: &Room,
) -> Result<Reading, ReadError> {
    let size = source.seek(SeekFrom::End(0))?;
    let source = ReadSeekSource::new(source).map_err(hdf5_pure::Error::from)?;
    let hdf5 = Hdf5 { file: File::from_source(source)?, size, room };
    let groups = hdf5.file.root().groups()?;
    if hdf5.members("")?.iter().any(|name| name == "obs") {
        return hdf5.anndata(options.layer.as_deref());
    }
    // Cell Ranger 3 and later have one group, `matrix`; earlier versions have one for each genome.
    let is_matrix = |group: &String| hdf5.file.dataset(&format!("{group}/barcodes")).is_ok();
    let matrices: Vec<String> = groups.into_iter().filter(is_matrix).collect();
    let name =
        &matrices[choose("layer", options.layer.as_deref(), &matrices, "AnnData or 10x matrix")?];
    let mut reading = Reading::new(hdf5.ten_x(name)?, Format::H5);
    if matrices.len() > 1 && options.layer.is_none() {
        let message = format!("{name:?} was read; `layer` picks another of {matrices:?}");
        reading.warnings.push(Warning::new("other_layers", message));
    }
    reading.read_as.layer = Some(name.clone());
    Ok(reading)
}

impl Hdf5<'_> {
    fn members(&self, path: &str) -> Result<Vec<String>, ReadError> {
        let group = if path.is_empty() { self.file.root() } else { self.file.group(path)? };
        Ok([group.datasets()?, group.groups()?].concat())
    }

    /// A dataset whose stated size is believable.
    fn dataset(&self, path: &str) -> Result<Dataset, ReadError> {
        let dataset =
            self.file.dataset(path).map_err(|error| ReadError::from(error).within(path))?;
        let bytes = dataset.shape()?.into_iter().fold(dataset.element_size()?, u64::saturating_mul);
        if bytes > MOST_COMPRESSION * self.size {
            return Err(ReadError::malformed(format!(
                "{path} claims {bytes} bytes, which the file does not hold"
            )));
        }
        self.room.check(bytes)?;
        Ok(dataset)
    }

    fn compressed(&self, path: &str, shape: &[u64], by_rows: bool) -> Result<Matrix, ReadError> {
        let &[rows, cols] = shape else {
            return Err(ReadError::malformed(format!("{path} has no shape")));
        };
        let indices = |name: &str| -> Result<Vec<u32>, ReadError> {
            let wide = self.dataset(&format!("{path}/{name}"))?.read_i64()?;
            Ok(wide.into_iter().map(narrow_index).collect())
        };
        let (offsets, indices) = (indices("indptr")?, indices("indices")?);
        let values = self.dataset(&format!("{path}/data"))?.read_f64()?;
        Compressed { by_rows, offsets, indices, values }.into_matrix(check_shape(rows, cols)?)
    }

    fn ten_x(&self, group: &str) -> Result<Labelled, ReadError> {
        let dataset = |name: &str| self.dataset(&format!("{group}/{name}"));
        let matrix = self.compressed(group, &dataset("shape")?.read_u64()?, false)?;
        let genes = dataset("features/name").or_else(|_| dataset("gene_names"))?.read_string()?;
        let labels = Labels { rows: Some(genes), cols: Some(dataset("barcodes")?.read_string()?) };
        Ok(Labelled { matrix, labels })
    }

    fn anndata(&self, layer: Option<&str>) -> Result<Reading, ReadError> {
        let has = |group, name: &str| {
            self.members(group).is_ok_and(|members| members.iter().any(|member| member == name))
        };
        let mut layers = Vec::new();
        layers.extend(has("", "X").then(|| ("X".to_owned(), "X".to_owned())));
        layers.extend(
            self.members("layers")
                .unwrap_or_default()
                .into_iter()
                .map(|name| (name.clone(), format!("layers/{name}"))),
        );
        layers.extend(has("raw", "X").then(|| ("raw".to_owned(), "raw/X".to_owned())));
        let names: Vec<String> = layers.iter().map(|(name, _)| name.clone()).collect();
        let (name, path) = &layers[choose("layer", layer, &names, "AnnData matrix")?];

        let matrix = self.anndata_matrix(path).map_err(|error| error.within(path))?;
        let is_nonnegative = |matrix: &Matrix| matrix.values().summary().min == 0.0;
        let first_negative =
            (!is_nonnegative(&matrix)).then(|| matrix.first_negative()).flatten().map(|place| {
                let mut usable = layers.iter().filter(|(other, path)| {
                    other != name
                        && self.anndata_matrix(path).is_ok_and(|matrix| is_nonnegative(&matrix))
                });
                let hint = usable.next().map(|(other, _)| {
                    format!(" (the file has a nonnegative layer: set layer={other})")
                });
                format!("{path}: {place}{}", hint.unwrap_or_default())
            });
        let genes = if path == "raw/X" { "raw/var" } else { "var" };
        let labels = Labels { rows: self.index("obs"), cols: self.index(genes) };
        let unlabelled = labels.rows.is_none() || labels.cols.is_none();
        let mut reading =
            Reading { first_negative, ..Reading::new(Labelled { matrix, labels }, Format::H5ad) };
        reading.read_as.layer = Some(name.clone());
        if unlabelled {
            let message = "the names of the cells or genes are in a layout from before anndata 0.7; save the file again to keep them";
            reading.warnings.push(Warning::new("labels_not_read", message));
        }
        Ok(reading)
    }

    fn anndata_matrix(&self, path: &str) -> Result<Matrix, ReadError> {
        if self.file.dataset(path).is_ok() {
            let dataset = self.dataset(path)?;
            return binary::dense(&dataset.shape()?, true, || Ok(dataset.read_f64()?.into()));
        }
        let attributes = self.file.group(path)?.attrs()?;
        let attribute = |name: &str, older: &str| attributes.get(name).or(attributes.get(older));
        let shape =
            attribute("shape", "h5sparse_shape").and_then(AttrValue::to_u64s).unwrap_or_default();
        match attribute("encoding-type", "h5sparse_format").and_then(AttrValue::as_str) {
            Some("csr_matrix" | "csr") => self.compressed(path, &shape, true),
            Some("csc_matrix" | "csc") => self.compressed(path, &shape, false),
            _ => Err(ReadError::malformed("this is not an array, nor a CSR or CSC matrix")),
        }
    }

    /// The index of a data frame: an array of strings, or a nullable one in a group.
    fn index(&self, frame: &str) -> Option<Vec<String>> {
        let attributes = self.file.group(frame).ok()?.attrs().ok()?;
        let path = format!("{frame}/{}", attributes.get("_index")?.as_str()?);
        self.dataset(&path)
            .or_else(|_| self.dataset(&format!("{path}/values")))
            .ok()?
            .read_string()
            .ok()
    }
}
