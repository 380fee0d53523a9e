//! 10x Genomics' `.h5`.

use super::file::Hdf5;
use crate::formats::common::{Format, ParsedMatrix, ReadError, ReadOptions, choose};
use crate::matrix::{Labelled, Labels};
use crate::warning::Warning;

pub fn read(hdf5: &Hdf5, options: &ReadOptions) -> Result<ParsedMatrix, ReadError> {
    let groups = hdf5.file.root().groups()?;
    // Cell Ranger 3 and later have one group, `matrix`; earlier versions have one for each genome.
    let is_matrix = |group: &String| hdf5.file.dataset(&format!("{group}/barcodes")).is_ok();
    let matrices: Vec<String> = groups.into_iter().filter(is_matrix).collect();
    let name = &matrices[choose(
        "layer",
        options.layer.as_deref(),
        &matrices,
        "AnnData, 10x, loom or BIOM matrix",
    )?];
    let mut parsed = ParsedMatrix::new(genome(hdf5, name)?, Format::H5);
    if matrices.len() > 1 && options.layer.is_none() {
        let message = format!("{name:?} was read; `layer` picks another of {matrices:?}");
        parsed.warnings.push(Warning::new("other_layers", message));
    }
    parsed.read_as.layer = Some(name.clone());
    Ok(parsed)
}

fn genome(hdf5: &Hdf5, group: &str) -> Result<Labelled, ReadError> {
    let dataset = |name: &str| hdf5.dataset(&format!("{group}/{name}"));
    let matrix = hdf5.compressed(group, &dataset("shape")?.read_u64()?, false)?;
    let genes = dataset("features/name").or_else(|_| dataset("gene_names"))?.read_string()?;
    let labels = Labels { rows: Some(genes), cols: Some(dataset("barcodes")?.read_string()?) };
    Ok(Labelled { matrix, labels })
}
