//! Loom: genes × cells. The file is dense but mostly zeros, so it is read into a sparse matrix.

use super::file::{Hdf5, texts};
use crate::formats::common::{
    Format, ParsedMatrix, ReadError, ReadOptions, check_entry, check_shape, choose,
};
use crate::matrix::{Labelled, Labels, Matrix, Triplets, cell_place};
use crate::warning::Warning;

/// The height of loom's HDF5 chunks.
const ROWS_AT_ONCE: usize = 64;
/// The attributes in which loompy, scanpy, Seurat and velocyto keep the names of genes and cells,
/// in lower case.
const GENES: [&str; 6] = ["gene", "var_names", "gene_name", "gene_names", "name", "accession"];
const CELLS: [&str; 6] = ["cellid", "obs_names", "cell_id", "cell_names", "barcode", "cell"];

pub fn read(hdf5: &Hdf5, options: &ReadOptions) -> Result<ParsedMatrix, ReadError> {
    let layers = [vec!["matrix".to_owned()], hdf5.members("layers").unwrap_or_default()].concat();
    let chosen = choose("layer", options.layer.as_deref(), &layers, "matrix")?;
    let dataset = hdf5.dataset(&if chosen == 0 {
        "matrix".to_owned()
    } else {
        format!("layers/{}", layers[chosen])
    })?;
    let [rows, cols] = dataset.shape()?[..] else {
        return Err(ReadError::malformed("the loom file's matrix must have two dimensions"));
    };
    let ((rows, cols), mut entries) = (check_shape(rows, cols)?, Triplets::default());
    for top in (0..rows).step_by(ROWS_AT_ONCE) {
        let cells = dataset.read_f64_rows(top as u64, ROWS_AT_ONCE.min(rows - top) as u64)?;
        for (at, value) in cells.into_iter().enumerate().filter(|(_, value)| *value != 0.0) {
            let (row, col) = (top + at / cols, at % cols);
            entries.push(row, col, check_entry(value, || cell_place(row, col))?);
        }
    }
    let names = |group: &str, known: [&str; 6]| {
        let members = hdf5.members(group).ok()?;
        let name = known
            .iter()
            .find_map(|known| members.iter().find(|member| member.eq_ignore_ascii_case(known)))?;
        texts(&hdf5.dataset(&format!("{group}/{name}")).ok()?)
    };
    let labels = Labels { rows: names("row_attrs", GENES), cols: names("col_attrs", CELLS) };
    let is_labelled = labels.rows.is_some() && labels.cols.is_some();
    let mut parsed = ParsedMatrix::new(
        Labelled { matrix: Matrix::Sparse(entries.into_sparse(rows, cols)), labels },
        Format::Loom,
    );
    parsed.read_as.layer = Some(layers[chosen].clone());
    if !is_labelled {
        parsed.warnings.push(Warning::new(
            "labels_not_read",
            "the file lacks the attribute `Gene` or `CellID`, so that side has no names",
        ));
    }
    Ok(parsed)
}
