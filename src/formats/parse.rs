//! Which reader takes which format.

use super::arrays::{biom, hdf5, json, mat, mtx, npy, npz, svmlight};
use super::common::{Format, ParsedMatrix, ReadError, ReadLimits, ReadOptions, Spool, first_bytes};
use super::rds;
use super::tables::{arrow, delimited, parquet, sheet};

pub fn parse(
    mut file: Spool,
    format: Format,
    options: &ReadOptions,
    limits: &ReadLimits,
) -> Result<ParsedMatrix, ReadError> {
    let mut parsed = match format {
        Format::Csv | Format::Tsv | Format::Gct => {
            delimited::read(&mut file, format, options, &limits.spill)
        }
        Format::Json => json::read(&mut file, limits),
        Format::Mtx => mtx::read(&mut file, &limits.spill),
        Format::Uci => mtx::read_bag_of_words(&mut file, &limits.spill),
        Format::Svmlight => svmlight::read(&mut file),
        Format::Rds => rds::read(&mut file, options, limits),
        Format::Npy => npy::read(&mut file, options, limits),
        Format::Npz => npz::read(&mut file, options, limits),
        Format::Mat if mat::is_hdf5(&first_bytes(&mut file)?) => {
            hdf5::read_matlab(limits.on_disk(file)?, options, limits)
        }
        Format::Mat => mat::read(&mut file, options, limits),
        Format::Xlsx | Format::Xls | Format::Ods => sheet::read(&mut file, format, options, limits),
        Format::Biom if json::is_object(&first_bytes(&mut file)?) => biom::read(&mut file),
        Format::H5ad | Format::H5 | Format::Loom | Format::Biom => {
            hdf5::read(limits.on_disk(file)?, options, limits)
        }
        Format::Parquet => parquet::read(limits.on_disk(file)?, options, limits),
        Format::Arrow => arrow::read(&mut file, options, limits),
    }?;
    parsed.content.matrix.narrow();
    Ok(parsed)
}
