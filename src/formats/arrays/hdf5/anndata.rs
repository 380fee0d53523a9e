//! AnnData's `.h5ad`.

use hdf5_pure::AttrValue;

use super::file::{Hdf5, texts};
use crate::formats::common::{Format, ParsedMatrix, ReadError, choose};
use crate::matrix::{Labelled, Labels, Matrix};
use crate::warning::Warning;

impl Hdf5<'_> {
    pub fn anndata(&self, layer: Option<&str>) -> Result<ParsedMatrix, ReadError> {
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
        let is_nonnegative = |matrix: &Matrix| matrix.summary().min == 0.0;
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
        let mut parsed = ParsedMatrix {
            first_negative,
            ..ParsedMatrix::new(Labelled { matrix, labels }, Format::H5ad)
        };
        parsed.read_as.layer = Some(name.clone());
        if unlabelled {
            let message = match ["obs", genes].iter().any(|frame| self.file.dataset(frame).is_ok())
            {
                true => {
                    "the names of the cells or genes are in a layout from before anndata 0.7; save the file again to keep them"
                }
                false => {
                    "the index of `obs` or `var` is missing or of an unknown type; save it as strings to keep the names"
                }
            };
            parsed.warnings.push(Warning::new("labels_not_read", message));
        }
        Ok(parsed)
    }

    fn anndata_matrix(&self, path: &str) -> Result<Matrix, ReadError> {
        if self.file.dataset(path).is_ok() {
            return self.dense(path);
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

    /// Reads the index of a data frame. It is stored as a plain array, as a nullable array in a
    /// group, or as codes with their categories.
    fn index(&self, frame: &str) -> Option<Vec<String>> {
        let attributes = self.file.group(frame).ok()?.attrs().ok()?;
        let name = attributes.get("_index")?.as_str()?;
        let array = |path: &str| {
            self.dataset(path).or_else(|_| self.dataset(&format!("{path}/values"))).ok()
        };
        let path = format!("{frame}/{name}");
        // Anndata 0.7 kept the categories of all columns in one group.
        let categories = array(&format!("{path}/categories"))
            .or_else(|| array(&format!("{frame}/__categories/{name}")));
        let Some(categories) = categories else { return texts(&array(&path)?) };
        let (categories, codes) =
            (texts(&categories)?, array(&format!("{path}/codes")).or_else(|| array(&path))?);
        let category = |code: i64| categories.get(usize::try_from(code).ok()?).cloned();
        Some(
            codes
                .read_i64()
                .ok()?
                .into_iter()
                .map(|code| category(code).unwrap_or_default())
                .collect(),
        )
    }
}
